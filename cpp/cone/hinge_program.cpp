#include "cone/hinge_program.hpp"

#include <algorithm>
#include <cmath>

#include "cone/simplex.hpp"
#include "linalg/linalg.hpp"

namespace seawall {
namespace {

// With more variables, an interior point's matrix products beat the many pivots.
constexpr Index kMostSimplexVariables = 110;
// A limit is a hinge too steep to be worth crossing, unless its multiplier would exceed this.
constexpr double kLimitWeight = 1e6;
constexpr double kHingeShift = 1e-9, kLimitShift = 1e-12, kLimitTolerance = 1e-11;

struct Limit {
  Index index;
  double side, level;
};

bool is_hinge_program(const Qp& qp, const std::vector<Epigraph>& epigraphs) {
  const auto only_costs = [&](const Epigraph& own) {
    const auto uses_it = [&](const Epigraph& other) {
      return (other.columns.array() == own.bound).any();
    };
    return own.shape == Shape::kHingeSum && qp.q[own.bound] > 0 &&
           max_abs(qp.region.A.col(own.bound)) == 0 &&
           std::none_of(epigraphs.begin(), epigraphs.end(), uses_it);
  };
  return qp.q.size() <= kMostSimplexVariables && max_abs(qp.P) == 0 &&
         std::all_of(epigraphs.begin(), epigraphs.end(), only_costs);
}

std::vector<Limit> finite_limits(const Polyhedron& region) {
  std::vector<Limit> limits;
  for (Index k = 0; k < region.size(); ++k) {
    if (std::isfinite(region.lower[k])) limits.push_back({k, -1, region.lower[k]});
    if (std::isfinite(region.upper[k])) limits.push_back({k, 1, region.upper[k]});
  }
  return limits;
}

// The limits come first, then each epigraph's hinges.
KinkedFunction as_kinks(const Qp& qp, const std::vector<Limit>& limits,
                        const std::vector<Epigraph>& epigraphs) {
  Index count = Index(limits.size());
  for (const Epigraph& epigraph : epigraphs) count += epigraph.b.size();
  KinkedFunction f{qp.q, RowMatrix::Zero(qp.q.size(), count), Vector(count), Vector(count),
                   Vector(count)};
  // Irregular, so that the shifts cancel in no small sum.
  for (std::uint64_t k = 0, state = 1; k < std::uint64_t(count); ++k) {
    state = state * 6364136223846793005u + 1442695040888963407u;
    f.shifts[k] = 1 + double(std::int64_t(state >> 11)) * 0x1p-53;
  }
  Index first = 0;
  for (const auto& [index, side, level] : limits) {
    if (index < qp.region.rows()) {
      f.normals.col(first) = side * qp.region.A.row(index).transpose();
    } else {
      f.normals(index - qp.region.rows(), first) = side;
    }
    f.offsets[first] = -side * level;
    f.weights[first] = kLimitWeight;
    f.shifts[first++] *= -kLimitShift;
  }
  for (const Epigraph& epigraph : epigraphs) {
    const Index size = epigraph.b.size();
    for (Index j = 0; j < epigraph.columns.size(); ++j) {
      if (epigraph.A.cols() == 0) {
        f.normals(epigraph.columns[j], first + j) = 1;
      } else {
        f.normals.row(epigraph.columns[j]).segment(first, size) = epigraph.A.col(j).transpose();
      }
    }
    f.offsets.segment(first, size) = epigraph.b;
    f.weights.segment(first, size) = qp.q[epigraph.bound] * epigraph.weights;
    f.shifts.segment(first, size) *= kHingeShift;
    f.cost[epigraph.bound] = 0;
    first += size;
  }
  return f;
}

}  // namespace

std::optional<ConeSolution> solve_hinge_program(const Qp& qp,
                                                const std::vector<Epigraph>& epigraphs,
                                                const Vector& start, Stop& stop) {
  if (!is_hinge_program(qp, epigraphs)) return std::nullopt;
  const std::vector<Limit> limits = finite_limits(qp.region);
  const KinkedFunction f = as_kinks(qp, limits, epigraphs);
  std::vector<Index> basis(start.size(), kNoKink);
  for (Index k = 0; k < Index(limits.size()); ++k) {
    const Index j = limits[k].index - qp.region.rows();
    if (j >= 0 && std::abs(start[j] - limits[k].level) < kLimitTolerance) basis[j] = k;
  }
  const auto minimum = minimize_kinked(f, start, std::move(basis), stop);
  if (!minimum) return std::nullopt;

  const Vector excess = (transposed_product(f.normals, minimum->x) + f.offsets).cwiseMax(0);
  ConeSolution solution{
      {Status::kOptimal, minimum->x, Vector::Zero(qp.region.size()), minimum->pivots}, {}, false};
  Index first = 0;
  for (const Limit& limit : limits) {
    if (excess[first] > kLimitTolerance) return std::nullopt;
    solution.main.y[limit.index] += limit.side * minimum->slopes[first++];
  }
  for (const Epigraph& epigraph : epigraphs) {
    const Index size = epigraph.b.size();
    solution.main.x[epigraph.bound] = epigraph.weights.dot(excess.segment(first, size));
    solution.duals.push_back({qp.q[epigraph.bound], minimum->slopes.segment(first, size)});
    first += size;
  }
  return solution;
}

}  // namespace seawall
