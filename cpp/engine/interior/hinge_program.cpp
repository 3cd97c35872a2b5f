#include "engine/interior/hinge_program.hpp"

#include <algorithm>
#include <cmath>

#include "engine/methods/kinked_form.hpp"
#include "linalg/linalg.hpp"

namespace seawall {

HingeProgram::HingeProgram(const ConeProgram& given)
    : curvature(given.P),
      linear(given.region.rows() + 1, given.q.size()),
      lower(given.region.lower),
      upper(given.region.upper) {
  linear.topRows(limits()) = given.region.A;
  linear.row(limits()) = given.q.transpose();
  Index count = 0;
  for (const bool is_dense : {true, false}) {
    for (size_t e = 0; e < given.epigraphs.size(); ++e) {
      const Epigraph& epigraph = given.epigraphs[e];
      const RowMatrix& A = epigraph.A;
      if ((A.rows() > 0) != is_dense) continue;
      const Use use = use_of(given, epigraph);
      const Index owner = use.row < 0 ? limits() : use.row;
      linear.col(epigraph.bound).setZero();
      lower[limits() + epigraph.bound] = upper[limits() + epigraph.bound] = 0;
      if (epigraph.shape == Shape::kNorm) {
        norm_terms.push_back({&epigraph, Index(e), owner, use.weight, zero_square(A.cols())});
        add_gram(A, Vector::Ones(A.rows()), norm_terms.back().gram);
        continue;
      }
      sums.push_back({&epigraph, Index(e), count, owner, use.weight, {}});
      if (is_dense) {
        sums.back().matrix.emplace(
            ScenarioLayout{A.data(), false, A.rows(), A.cols(), A.cols(), 1});
      }
      count += epigraph.rows();
    }
    if (is_dense) dense_hinges = count;
  }
  weights.resize(count), offsets.resize(count), norms.setOnes(count), owners.resize(count);
  for (Sum& sum : sums) {
    const Index size = sum.epigraph->rows();
    weights.segment(sum.first, size) = sum.weight * sum.epigraph->weights;
    offsets.segment(sum.first, size) = sum.epigraph->b;
    owners.segment(sum.first, size).setConstant(sum.owner);
    for (Index i = 0; sum.matrix && i < size; ++i) {
      norms[sum.first + i] = std::max(sum.epigraph->A.row(i).norm(), 1e-150);
    }
  }
  for (Index k = 0; k < lower.size(); ++k) {
    if (lower[k] == upper[k]) continue;
    if (lower[k] > -kInfinity) sides.push_back({k, -1, lower[k]});
    if (upper[k] < kInfinity) sides.push_back({k, 1, upper[k]});
  }
}

Vector HingeProgram::residuals(const Vector& z) const {
  Vector r(hinges());
  for (const Sum& sum : sums) {
    if (sum.matrix) {
      sum.matrix->write_losses(-gathered(z, sum.epigraph->columns), sum.matrix->all(),
                               r.data() + sum.first, nullptr);
    } else {
      r.segment(sum.first, sum.epigraph->rows()) = sum.epigraph->times(z);
    }
  }
  return r + offsets;
}

void HingeProgram::add_normals(const std::vector<Index>& hinge_list, const double* shares,
                               VectorOut total) const {
  std::vector<Index> rows;
  size_t k = 0;
  for (const Sum& sum : sums) {
    const Epigraph& epigraph = *sum.epigraph;
    const double* own = shares + k;
    for (rows.clear(); k < hinge_list.size() && hinge_list[k] < sum.end(); ++k) {
      rows.push_back(hinge_list[k] - sum.first);
    }
    if (!sum.matrix) {
      for (const Index i : rows) total[epigraph.own[i]] += *own++ * epigraph.diagonal[i];
    } else if (!rows.empty()) {
      const Vector local = sum.matrix->fresh_sum(listed(rows), own);
      for (Index j = 0; j < local.size(); ++j) total[epigraph.columns[j]] += local[j];
    }
  }
}

Vector HingeProgram::prices(const HingePoint& point) const {
  Vector y = Vector::Ones(limits() + 1);
  y.head(limits()) = point.equality_prices;
  for (size_t k = 0; k < sides.size() && sides[k].index < limits(); ++k) {
    y[sides[k].index] += sides[k].sign * point.dual[pair_of_side(k)];
  }
  return y;
}

void HingeProgram::center(Index hinge, double residual, double cap, double barrier,
                          HingePoint& point) const {
  const double width = barrier / cap, size = std::abs(residual);
  const double smaller = width + 2 * width * width / (size + std::hypot(size, 2 * width));
  const Index s = hinge, t = hinges() + hinge;
  point.primal[s] = smaller + std::max(-residual, 0.0);
  point.primal[t] = smaller + std::max(residual, 0.0);
  point.dual[s] = barrier / point.primal[s];
  point.dual[t] = barrier / point.primal[t];
}

namespace {

// The corners start rounded over this share of a typical residual.
constexpr double kStartingWidth = 0.3;

struct StartScale {
  double move;     // of a typical variable, on its way to the solution
  double barrier;  // the product of each pair
};

// A guess that leaves most residuals at zero says nothing, and the bounds give the scale.
StartScale scale_of_start(const HingeProgram& program, const Vector& z, const Vector& r,
                          const Vector& prices) {
  const Index n = program.variables(), m = program.dense_hinges;
  const double room = typical_size((program.upper - program.lower).tail(n).cwiseMin(8 / double(n)));
  if (m == 0) {
    const double move = std::max(typical_size(z), 0.05 * room);
    double bend = typical_size(program.curvature.whole_diagonal(n));
    for (const auto& norm : program.norm_terms) {
      bend += prices[norm.owner] * norm.weight * typical_size(norm.gram.diagonal()) /
              norm.residuals(z).norm();
    }
    return {move, move * move * bend};
  }
  const double norm = typical_size(program.norms.head(m));
  double move = kStartingWidth * typical_size(r.head(m).cwiseQuotient(program.norms.head(m)));
  if (!(move > 1e-9 * room)) move = 0.1 * room;
  const Vector caps =
      gathered(prices, program.owners.head(m)).cwiseProduct(program.weights.head(m));
  return {move, move * norm * typical_size(caps)};
}

}  // namespace

HingePoint centered_start(const HingeProgram& program, const QpSolution& guess) {
  const Index k = program.limits(), n = program.variables();
  const Index pairs = program.pair_of_side(Index(program.sides.size()));
  HingePoint point{guess.x.cwiseMax(program.lower.tail(n)).cwiseMin(program.upper.tail(n)),
                   Vector::Zero(k), Eigen::ArrayXd(pairs), Eigen::ArrayXd(pairs)};
  const Vector r = program.residuals(point.z);
  Vector prices = Vector::Zero(k + 1), values(k + n);
  for (const auto& sum : program.sums) {
    if (sum.matrix && sum.owner < k) prices[sum.owner] = std::max(guess.y[sum.owner], 1e-3);
  }
  for (const auto& norm : program.norm_terms) {
    if (norm.owner < k) prices[norm.owner] = std::max(guess.y[norm.owner], 1e-3);
  }
  prices[k] = 1;
  const auto [move, barrier] = scale_of_start(program, point.z, r, prices);
  values << product(program.linear.topRows(k), point.z), point.z;
  for (const auto& norm : program.norm_terms) {
    if (norm.owner < k) values[norm.owner] += norm.weight * norm.residuals(point.z).norm();
  }
  for (const auto& sum : program.sums) {
    if (sum.owner == k) continue;
    const auto weights = program.weights.segment(sum.first, sum.epigraph->rows());
    values[sum.owner] += weights.dot(r.segment(sum.first, weights.size()).cwiseMax(0));
    if (prices[sum.owner] == 0) prices[sum.owner] = barrier / (move * weights.mean());
  }
  for (size_t side = 0; side < program.sides.size(); ++side) {
    const auto [index, sign, level] = program.sides[side];
    const double price = index < k ? prices[index] : 0;
    const double least = price > 0   ? barrier / price
                         : index < k ? move * std::max(program.linear.row(index).norm(), 1.0)
                                     : move;
    const Index pair = program.pair_of_side(side);
    point.primal[pair] = std::max(sign * (level - values[index]), least);
    point.dual[pair] = price > 0 ? price : barrier / point.primal[pair];
  }
  for (Index i = 0; i < program.hinges(); ++i) {
    program.center(i, r[i], prices[program.owners[i]] * program.weights[i], barrier, point);
  }
  return point;
}

}  // namespace seawall
