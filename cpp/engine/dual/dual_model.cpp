// The dual function's gradient and Hessian.
#include <algorithm>

#include "engine/dual/dual_function.hpp"
#include "engine/screening.hpp"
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

}  // namespace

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

}  // namespace seawall
