#include "engine/dual/dual_function.hpp"

#include <algorithm>
#include <cmath>

#include "engine/terms/term.hpp"
#include "engine/tolerances.hpp"
#include "linalg/linalg.hpp"

namespace seawall {
namespace {

// The mean square of each column, with the rows weighed by their units, from a sample of them.
Vector column_sizes(const RowMatrixIn& A, const Vector& units) {
  Vector sizes = Vector::Zero(A.cols());
  const Index stride = std::max<Index>(A.rows() / 200, 1);
  for (Index j = 0; j < A.rows(); j += stride) sizes += (units[j] * A.row(j)).cwiseAbs2();
  return sizes * double(stride);
}

}  // namespace

DualFunction::DualFunction(const Region& region, const Vector& units, double scale,
                           Separation separated)
    : parts(std::move(separated)),
      region_(region),
      units_(units),
      scale_(scale),
      is_curved_(parts.pieces()) {
  for (const Leaf& leaf : parts.leaves) {
    if (leaf.kind != Leaf::Kind::kImpact) continue;
    has_impact_ = true;
    has_other_impact_ |= corner_of(leaf) > 0;
  }
  add_radii();
  for (const Leaf& leaf : parts.leaves) first_piece += leaf.factors;
  Index first_factor = 0;
  for (const Leaf& leaf : parts.leaves) {
    corner_numbers_.push_back(leaf.kind == Leaf::Kind::kAbsolute ? corner_of(leaf) : 0);
    if (leaf.is_curved()) add_square(leaf, first_factor);
  }
  for (auto choice = parts.choices.rbegin(); choice != parts.choices.rend(); ++choice) {
    for (Index k = 0; k < choice->count; ++k) {
      if (is_curved_[choice->first + k]) is_curved_[choice->parent] = true;
    }
  }
  first_row = first_piece + parts.pieces();
  corner_sizes_.setZero(parts.pieces());
  for (const Leaf& leaf : parts.leaves) {
    if (leaf.kind != Leaf::Kind::kAbsolute || leaf.piece == 0) continue;
    corner_sizes_[leaf.piece] += (leaf.weight * leaf.rates->cwiseProduct(units_)).squaredNorm();
  }
  row_sizes_.resize(region_.rows.rows()), row_peaks_.resize(region_.rows.rows());
  for (Index i = 0; i < row_sizes_.size(); ++i) {
    const auto row = region_.rows.row(i).transpose().cwiseProduct(units_);
    row_sizes_[i] = row.squaredNorm(), row_peaks_[i] = max_abs(row);
  }
}

// The estimates of size stay those of the whole, so that a step is damped as it would be there.
DualFunction::DualFunction(const DualFunction& whole, const AssetSubset& few)
    : DualFunction(few.region, few.units, whole.scale_, few.parts) {
  take_norms(whole);
  row_sizes_ = whole.row_sizes_, row_peaks_ = whole.row_peaks_, corner_sizes_ = whole.corner_sizes_;
  for (size_t k = 0; k < squares_.size(); ++k) squares_[k].sizes = whole.squares_[k].sizes;
  assets_for_each_ = double(whole.units_.size()) / (few.copies * double(units_.size()));
}

void DualFunction::add_square(const Leaf& leaf, Index& first_factor) {
  is_curved_[leaf.piece] = true;
  const Radius* radius = leaf.root == kNoRoot ? nullptr : &radii_[leaf.root];
  if (leaf.kind == Leaf::Kind::kSquaredPiece) {
    squares_.push_back({&leaf, radius, first_piece + leaf.inner, first_piece + leaf.inner - 1, 1});
    return;
  }
  Square& square =
      squares_.emplace_back(Square{&leaf, radius, first_factor, first_factor, leaf.factors});
  first_factor += leaf.factors;
  square.origin_exposures = transposed_product(square.loadings(), *leaf.center);
  square.sizes = column_sizes(square.loadings(), units_);
}

Index DualFunction::corner_of(const Leaf& leaf) {
  const auto is_same = [&](const Vector* corner) { return *corner == *leaf.center; };
  const Index number = std::find_if(corners_.begin(), corners_.end(), is_same) - corners_.begin();
  if (number == Index(corners_.size())) corners_.push_back(leaf.center);
  return number;
}

bool DualFunction::is_suitable() const {
  return !squares_.empty() && !has_other_impact_ && Index(corners_.size()) <= kMostCorners &&
         2 * first_piece <= units_.size();
}

// A cap on a square starts at a price that would meet it with no other limit, which is too high.
// The dual is smoothest there.
Vector DualFunction::first_prices(const Problem& problem) const {
  Vector own = Vector::Zero(size()), pull = Vector::Zero(units_.size());
  auto of_pieces = own.segment(first_piece, parts.pieces());
  for (const Leaf& leaf : parts.leaves) {
    if (leaf.kind != Leaf::Kind::kAffine || leaf.piece > 0) continue;
    pull += leaf.weight * *leaf.rates;
  }
  of_pieces[0] = 1;
  for (size_t k = 0; k < problem.caps.size(); ++k) {
    const Index piece = Index(k) + 1;
    if (is_curved_[piece]) of_pieces[piece] = scale_ / problem.caps[k].term->unit();
    for (const Square& square : squares_) {
      if (square.leaf->piece != piece || !square.has_factors()) continue;
      const Vector& specific = *square.leaf->rates;
      const double level =
          -parts.constants[piece] - (square.radius ? square.radius->constant() : 0);
      const double gain =
          (specific.array() > 0).select(pull.array().square() / specific.array(), 0).sum();
      const double price = std::sqrt(gain / (4 * level * square.weight()));
      if (price > 0 && price < kInfinity) of_pieces[piece] = 0.5 * price;
    }
  }
  for (const Choice& choice : parts.choices) {
    of_pieces.segment(choice.first, choice.count)
        .setConstant(of_pieces[choice.parent] * choice.weight / double(choice.count));
  }
  for (const Square& square : squares_) {
    if (!square.has_factors())
      own[square.first] = price_of(square, own) * square.leaf->term->unit();
  }
  return own;
}

double DualFunction::price_of(const Square& square, const Vector& own) const {
  return own[first_piece + square.leaf->piece] * square.weight();
}

double DualFunction::side_of(Index row) const {
  if (const double price = prices[first_row + row]; price != 0) return price > 0 ? 1 : -1;
  if (row_values_[row] >= region_.row_upper[row]) return 1;
  return row_values_[row] <= region_.row_lower[row] ? -1 : 0;
}

double DualFunction::write_charges(const Vector& own, Charges& charges) const {
  const Index n = units_.size();
  charges.reset(n, Index(corners_.size()), has_impact_);
  double constant = Vector::Map(parts.constants.data(), parts.pieces())
                        .dot(own.segment(first_piece, parts.pieces()));
  for (size_t k = 0; k < parts.leaves.size(); ++k) {
    const Leaf& leaf = parts.leaves[k];
    const double price = own[first_piece + leaf.piece] * leaf.weight;
    if (price == 0) continue;
    constant += price * leaf.constant;
    if (leaf.kind == Leaf::Kind::kAffine) charges.linear += price * *leaf.rates;
    if (leaf.kind == Leaf::Kind::kImpact) charges.impact += price * *leaf.rates;
    if (leaf.kind == Leaf::Kind::kAbsolute) {
      charges.rates.col(corner_numbers_[k]) += price * *leaf.rates;
    }
  }
  for (const Square& square : squares_) {
    if (!square.has_factors()) continue;
    const Leaf& leaf = *square.leaf;
    const auto of_exposures = own.segment(square.first, leaf.factors);
    if (!of_exposures.isZero(0)) add_product(square.loadings(), of_exposures, charges.linear);
    constant -= of_exposures.dot(square.origin_exposures);
    const double price = price_of(square, own);
    if (price == 0) continue;
    charges.curvature += 2 * price * *leaf.rates;
    charges.linear -= 2 * price * leaf.rates->cwiseProduct(*leaf.center);
    constant += price * leaf.rates->dot(leaf.center->cwiseAbs2());
  }
  for (const Radius& radius : radii_) {
    constant += own[first_piece + radius.root.piece] * radius.constant();
  }
  const Nonzeros priced = nonzeros_of(own.tail(region_.rows.rows()));
  add_rows(region_.rows, priced.positions, priced.values.data(), charges.linear);
  return constant;
}

void DualFunction::move_to(Vector own_prices, const Vector& center, double floor) {
  prices = std::move(own_prices);
  write_charges(prices, charges_);
  added_curvature_ = (floor * scale_ / units_.array().square() - charges_.curvature.array()).max(0);
  charges_.curvature += added_curvature_;
  charges_.linear -= added_curvature_.cwiseProduct(center);
  respond(region_, corners_, charges_, charges_, 0, response_);
  sum_weights();
}

// After the first steps most assets stay where they are, and their loadings need not be read.
void DualFunction::sum_weights() {
  const Vector& x = response_.x;
  row_values_ = product(region_.rows, x);
  Nonzeros moves = summed_weights_.size() == 0 ? Nonzeros() : nonzeros_of(x - summed_weights_);
  last_moved_ = summed_weights_.size() == 0 ? x.size() : Index(moves.positions.size());
  const bool is_afresh = 3 * last_moved_ > x.size();
  if (is_afresh) moves = {};
  for (Square& square : squares_) {
    if (!square.has_factors()) continue;
    if (is_afresh) square.held_exposures = transposed_product(square.loadings(), x);
    add_rows(square.loadings(), moves.positions, moves.values.data(), square.held_exposures);
  }
  summed_weights_ = x;
}

bool DualFunction::move_along(double distance) {
  for (const Square& square : squares_) {
    if (distance * price_of(square, direction_) < -0.2 * price_of(square, prices)) return false;
  }
  prices = prices_at(distance);
  charges_.add(distance, change_);
  sum_weights();
  return true;
}

double DualFunction::speed() const {
  const auto slopes = change_.linear + change_.curvature.cwiseProduct(response_.x);
  double total = slopes.cwiseProduct(units_).norm();
  for (Index k = 0; k < change_.rates.cols(); ++k) {
    total += change_.rates.col(k).cwiseProduct(units_).norm();
  }
  const double by_rows = max_abs(direction_.tail(row_peaks_.size()).cwiseProduct(row_peaks_));
  return std::max(total / std::sqrt(double(units_.size())), by_rows / 2);
}

// The added curvature's slope counts too, since it goes when the centre moves.
std::unique_ptr<AssetSubset> DualFunction::working_set(const Vector& center, double margin,
                                                       Index most) {
  const Vector& x = response_.x;
  change_.reset(x.size(), Index(corners_.size()), has_impact_);
  change_.linear = margin / units_.array() + added_curvature_.array() * (x - center).array().abs();
  Response low, high;
  respond(region_, corners_, charges_, change_, 1, low);
  respond(region_, corners_, charges_, change_, -1, high);
  const std::vector<Index> members = nonzeros_of(high.x - low.x).positions;
  if (members.empty() || Index(members.size()) > most) return nullptr;
  return over(members, 1);
}

std::unique_ptr<AssetSubset> DualFunction::sample(const Vector& center, Index stride) {
  response_.x = center;
  sum_weights();
  std::vector<Index> members;
  for (Index j = 0; j < center.size(); ++j) {
    if (is_sampled(j, stride)) members.push_back(j);
  }
  return over(members, double(center.size()) / double(members.size()));
}

std::unique_ptr<AssetSubset> DualFunction::over(const std::vector<Index>& members,
                                                double copies) const {
  const Vector& x = response_.x;
  Vector exposures(first_piece);
  for (const Square& square : squares_) {
    if (square.has_factors()) exposures.segment(square.first, square.count) = square.exposures();
  }
  return std::make_unique<AssetSubset>(region_, units_, parts, x, row_values_, exposures, members,
                                       copies);
}

std::pair<double, double> DualFunction::proximal_cost(const Vector& center) const {
  const auto slopes = added_curvature_.cwiseProduct(response_.x - center);
  return {slopes.dot(response_.x - center) / (2 * scale_),
          max_abs(slopes.cwiseProduct(units_)) / scale_};
}

void DualFunction::aim(Vector direction) {
  direction_ = std::move(direction);
  constant_change_ = write_charges(direction_, change_);
  for (Index i = 0; i < region_.rows.rows(); ++i) {
    if (const double rate = direction_[first_row + i]; rate != 0) {
      constant_change_ -= rate * (side_of(i) > 0 ? region_.row_upper[i] : region_.row_lower[i]);
    }
  }
}

double DualFunction::slope_at(double distance) {
  double slope =
      constant_change_ + respond(region_, corners_, charges_, change_, distance, response_);
  for (const Square& square : squares_) {
    const auto rate = direction_.segment(square.first, square.count);
    const double growth = price_of(square, direction_);
    const Vector priced = (prices.segment(square.first, rate.size()) + distance * rate) /
                          (2 * (price_of(square, prices) + distance * growth));
    slope += growth * priced.squaredNorm() - rate.dot(priced);
  }
  return slope;
}

}  // namespace seawall
