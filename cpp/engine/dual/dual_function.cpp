#include "engine/dual/dual_function.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "engine/screening.hpp"
#include "engine/terms/term.hpp"
#include "engine/tolerances.hpp"
#include "linalg/linalg.hpp"

namespace seawall {
namespace {

// The Gram matrix is summed over so many assets at a time, which keeps them in the cache.
constexpr Index kGramRows = 256;
// A rough Hessian takes at least this many assets for each of its rows.
constexpr Index kSampledAssets = 5;
// So many rows may gain a price in one step, or half as many as have one. Of hundreds that are
// broken at first, most are mended along with the worst.
constexpr Index kLeastEntering = 20;

// A golden-ratio hash, since an even stride could miss whole sectors.
bool is_sampled(Index asset, Index stride) {
  return Index(std::uint32_t(asset) * 2654435769u) * stride <= Index(UINT32_MAX);
}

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
DualFunction::DualFunction(const DualFunction& whole, const WorkingSet& few)
    : DualFunction(few.region, few.units, whole.scale_, few.parts) {
  take_norms(whole);
  row_sizes_ = whole.row_sizes_, row_peaks_ = whole.row_peaks_, corner_sizes_ = whole.corner_sizes_;
  for (size_t k = 0; k < squares_.size(); ++k) squares_[k].sizes = whole.squares_[k].sizes;
  assets_for_each_ = double(whole.units_.size()) / (few.copies * double(units_.size()));
}

// A norm under a limit starts at the limit's level. If it stands alone under a cap, that length
// states the cap exactly, and any other would tighten it.
void DualFunction::add_radii() {
  Vector levels = -Vector::Map(parts.constants.data(), parts.pieces());
  std::vector<int> company(parts.pieces());
  levels[0] = 0, company[0] = 2;
  for (const Leaf& leaf : parts.leaves) company[leaf.piece] += leaf.root == kNoRoot;
  for (const RootOfSquares& root : parts.roots) ++company[root.piece];
  for (const Choice& choice : parts.choices) ++company[choice.parent];
  for (const Choice& choice : parts.choices) {
    for (Index piece = choice.first; piece < choice.first + choice.count; ++piece) {
      levels[piece] += levels[choice.parent] / choice.weight;
      company[piece] += company[choice.parent] - 1;
    }
  }
  for (const RootOfSquares& root : parts.roots) {
    const double level = levels[root.piece] / root.weight;
    radii_.push_back(level > 0 ? Radius{root, level, company[root.piece] == 1}
                               : Radius{root, 0.3 * root.term->unit(), false});
  }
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
std::unique_ptr<WorkingSet> DualFunction::working_set(const Vector& center, double margin,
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

std::unique_ptr<WorkingSet> DualFunction::sample(const Vector& center, Index stride) {
  response_.x = center;
  sum_weights();
  std::vector<Index> members;
  for (Index j = 0; j < center.size(); ++j) {
    if (is_sampled(j, stride)) members.push_back(j);
  }
  return over(members, double(center.size()) / double(members.size()));
}

std::unique_ptr<WorkingSet> DualFunction::over(const std::vector<Index>& members,
                                               double copies) const {
  const Vector& x = response_.x;
  Vector exposures(first_piece);
  for (const Square& square : squares_) {
    if (square.has_factors()) exposures.segment(square.first, square.count) = square.exposures();
  }
  return std::make_unique<WorkingSet>(region_, units_, parts, x, row_values_, exposures, members,
                                      copies);
}

std::pair<double, double> DualFunction::proximal_cost(const Vector& center) const {
  const auto slopes = added_curvature_.cwiseProduct(response_.x - center);
  return {slopes.dot(response_.x - center) / (2 * scale_),
          max_abs(slopes.cwiseProduct(units_)) / scale_};
}

// Without the squares' exposures. It also writes each piece's slopes in the weights.
Vector DualFunction::piece_values(Matrix& slopes) const {
  const Vector& x = response_.x;
  Vector values = Vector::Map(parts.constants.data(), parts.pieces());
  slopes.setZero(x.size(), parts.pieces());
  Eigen::ArrayXd offset;
  const auto add = [&](const Leaf& leaf, double weight, double degree, const auto& slope) {
    offset = x - *leaf.center;
    const Vector own = weight * leaf.rates->array() * slope;
    values[leaf.piece] += own.dot(offset.matrix()) / degree;
    slopes.col(leaf.piece) += own;
  };
  offset.resize(x.size());
  for (const Leaf& leaf : parts.leaves) {
    if (leaf.piece == 0) continue;
    if (leaf.kind == Leaf::Kind::kAffine) {
      values[leaf.piece] += leaf.weight * (leaf.rates->dot(x) + leaf.constant);
      slopes.col(leaf.piece) += leaf.weight * *leaf.rates;
    } else if (leaf.kind == Leaf::Kind::kAbsolute) {
      add(leaf, leaf.weight, 1, offset / (offset.abs() + 1e-300));
    } else if (leaf.kind == Leaf::Kind::kImpact) {
      add(leaf, 1.5 * leaf.weight, 1.5, offset / (offset.abs().sqrt() + 1e-300));
    }
  }
  for (const Square& square : squares_) {
    if (square.leaf->piece > 0 && square.has_factors()) {
      add(*square.leaf, 2 * square.weight(), 2, offset);
    }
  }
  for (const Radius& radius : radii_) values[radius.root.piece] += radius.constant();
  return values;
}

void DualFunction::add_moving_assets(const Matrix& slopes, bool is_rough, DualModel& model) const {
  const Index width = model.gradient.size();
  Nonzeros moving = nonzeros_of(response_.flexibility);
  Index count = Index(moving.positions.size());
  if (const Index stride = count / (kSampledAssets * width); is_rough && stride > 1) {
    count = 0;
    for (const Index j : moving.positions) {
      moving.positions[count] = j, moving.values[count] = double(stride) * response_.flexibility[j];
      count += is_sampled(j, stride);
    }
  }
  RowMatrix rows(std::min(kGramRows, count), width);
  model.hessian.setZero(width, width);
  for (Index first = 0; first < count; first += kGramRows) {
    const Index height = std::min(kGramRows, count - first), *assets = &moving.positions[first];
    for (const Square& square : squares_) {
      for (Index i = 0, f = square.leaf->factors; f > 0 && i < height; ++i) {
        std::copy_n(square.leaf->exposures + assets[i] * f, f, &rows(i, square.place));
      }
    }
    for (Index place = first_piece; place < width; ++place) {
      const Index k = model.listed[place - first_piece];
      const double* own = k < first_row ? slopes.col(k - first_piece).data()
                                        : region_.rows.row(k - first_row).data();
      for (Index i = 0; i < height; ++i) rows(i, place) = own[assets[i]];
    }
    add_gram(rows.topRows(height), Vector::Map(&moving.values[first], height), model.hessian);
  }
  mirror_lower(model.hessian);
}

std::vector<Index> DualFunction::rows_in_play() const {
  std::vector<Index> rows, entering;
  for (Index i = 0; i < row_values_.size(); ++i) {
    if (side_of(i) != 0) (prices[first_row + i] != 0 ? rows : entering).push_back(i);
  }
  if (const Index most = std::max(kLeastEntering, Index(rows.size()) / 2);
      Index(entering.size()) > most) {
    const Vector room = (region_.row_upper - row_values_).cwiseMin(row_values_ - region_.row_lower);
    const Vector lengths = row_sizes_.cwiseMax(1e-300).cwiseSqrt();
    entering = smallest(room.cwiseQuotient(lengths), std::move(entering), most);
  }
  rows.insert(rows.end(), entering.begin(), entering.end());
  return rows;
}

DualModel DualFunction::model(bool is_rough) const {
  Matrix slopes;
  const Vector values = piece_values(slopes);
  DualModel model;
  for (Index piece = 1; piece < parts.pieces(); ++piece)
    model.listed.push_back(first_piece + piece);
  for (const Index i : rows_in_play()) model.listed.push_back(first_row + i);
  const Index width = first_piece + Index(model.listed.size());
  model.gradient.resize(width);
  model.reference.resize(width);
  for (Index place = first_piece; place < width; ++place) {
    const Index k = model.listed[place - first_piece], i = k - first_row;
    if (i < 0) {
      model.gradient[place] = values[k - first_piece];
      const double own = slopes.col(k - first_piece).cwiseProduct(units_).squaredNorm();
      // The slopes vanish while every asset rests on its corner.
      model.reference[place] =
          std::max(assets_for_each_ * own, 1e-2 * corner_sizes_[k - first_piece]);
    } else {
      const double limit = side_of(i) > 0 ? region_.row_upper[i] : region_.row_lower[i];
      model.gradient[place] = row_values_[i] - limit;
      model.reference[place] = row_sizes_[i];
    }
  }
  add_moving_assets(slopes, is_rough, model);
  for (const Square& square : squares_) {
    const Index f = square.count, place = first_piece + square.leaf->piece - 1;
    const Vector priced = prices.segment(square.first, f) / (2 * price_of(square, prices));
    auto miss = model.gradient.segment(square.place, f);
    if (square.has_factors()) {
      miss = square.exposures();
      model.reference.segment(square.place, f) = square.sizes;
    }
    miss -= priced;
    if (square.leaf->piece == 0) continue;
    const Vector along = 2 * square.weight() * priced;
    model.gradient[place] += along.dot(miss + priced / 2);
    for (Index i = 0; i < f; ++i) {
      model.hessian.col(place) += along[i] * model.hessian.col(square.place + i);
    }
    for (Index i = 0; i < f; ++i) {
      model.hessian.row(place) += along[i] * model.hessian.row(square.place + i);
    }
  }
  for (const Square& square : squares_) {
    model.hessian.diagonal().segment(square.place, square.count).array() +=
        0.5 / price_of(square, prices);
  }
  model.reference /= charges_.curvature.dot(units_.cwiseAbs2()) / double(units_.size());
  return model;
}

// Where a square's price falls steeply, the plain step would magnify the change in its exposures.
Vector DualFunction::direction_of(const DualModel& model, const Vector& step,
                                  bool keeps_exposures) const {
  Vector direction = Vector::Zero(size());
  for (size_t k = 0; k < model.listed.size(); ++k) {
    direction[model.listed[k]] = step[first_piece + Index(k)];
  }
  for (const Square& square : squares_) {
    const Index f = square.count;
    const double growth = price_of(square, direction) / price_of(square, prices);
    const double share = keeps_exposures && growth < -0.5 ? 1 + growth : 1;
    direction.segment(square.first, f) =
        share * step.segment(square.place, f) + growth * prices.segment(square.first, f);
    // A piece's price must stay positive, or the assets' charges would not be convex.
    if (!square.has_factors()) {
      direction[square.first] = std::max(direction[square.first], -0.999 * prices[square.first]);
    }
  }
  return direction;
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

double DualFunction::norm_under(const Radius& radius) const {
  double total = radius.root.constant;
  for (const Square& square : squares_) {
    if (square.radius != &radius) continue;
    const Leaf& leaf = *square.leaf;
    if (square.has_factors()) {
      const double specific = leaf.rates->dot((response_.x - *leaf.center).cwiseAbs2());
      total += leaf.weight * (specific + square.exposures().squaredNorm());
    } else {
      Matrix slopes;
      total += leaf.weight * std::pow(piece_values(slopes)[leaf.inner], 2);
    }
  }
  return std::sqrt(total);
}

// A secant step on the logarithm, where the last two misses allow one.
double DualFunction::settle_norms() {
  double largest = 0;
  if (has_norms()) sum_weights();
  for (Radius& radius : radii_) {
    if (radius.is_fixed) continue;
    const RootOfSquares& root = radius.root;
    const double norm = std::max(norm_under(radius), 1e-3 * radius.length);
    const double log_length = std::log(radius.length), miss = std::log(norm / radius.length);
    const double rate = (radius.last_miss - miss) / (log_length - radius.last_log);
    const double move = radius.last_miss != 0 && rate > 0.05 && rate < 2 ? miss / rate : miss;
    const double importance = prices[first_piece + root.piece] * root.weight;
    radius.last_log = log_length;
    radius.last_miss = miss;
    largest = std::max(largest, std::abs(miss) * std::min(importance * norm / scale_, 1.0));
    radius.length *= std::exp(std::clamp(move, -7.0, 2.0));
  }
  return largest;
}

}  // namespace seawall
