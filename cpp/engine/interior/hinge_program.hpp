// A cone program whose epigraphs are hinge sums and norms, with those written in place. A norm is
// taken for a smooth function, so it must stay away from zero.
#pragma once

#include <optional>

#include "cvar/scenarios.hpp"
#include "engine/methods/cone_program.hpp"

namespace seawall {

// Each hinge splits its residual as r = t - s, and its cap, which is its weight times the price of
// its row, as u + v. The pairs are (s, u) for every hinge, then (t, v), and then each side's slack
// and multiplier. At the solution the product of each pair is zero.
struct HingePoint {
  Vector z, equality_prices;
  Eigen::ArrayXd primal, dual;
};

// Its rows are the region's, and last the objective. Each is linear plus what it owns of those.
struct HingeProgram {
  explicit HingeProgram(const ConeProgram& given);

  // The hinges of one epigraph.
  struct Sum {
    const Epigraph* epigraph;
    Index number, first, owner;
    double weight;
    std::optional<Scenarios> matrix;  // unless each hinge has one variable

    Index end() const { return first + epigraph->rows(); }
  };
  struct Norm {
    const Epigraph* epigraph;  // of the leading variables
    Index number, owner;
    double weight;
    Matrix gram;

    Vector residuals(const Vector& z) const { return epigraph->times(z) + epigraph->b; }
  };
  // sign * (rows, z)[index] <= sign * level.
  struct Side {
    Index index;
    double sign, level;
  };

  Index variables() const { return linear.cols(); }
  Index limits() const { return linear.rows() - 1; }
  Index hinges() const { return weights.size(); }
  Index pair_of_side(Index side) const { return 2 * hinges() + side; }
  bool is_equality(Index row) const { return lower[row] == upper[row]; }

  Vector residuals(const Vector& z) const;
  // Adds shares[k] times the normal of hinge listed[k]. The list ascends.
  void add_normals(const std::vector<Index>& listed, const double* shares, VectorOut total) const;
  // The multiplier of each row, and 1 for the objective.
  Vector prices(const HingePoint& point) const;
  // Puts a hinge on the central path, for this residual and cap.
  void center(Index hinge, double residual, double cap, double barrier, HingePoint& point) const;

  const Curvature& curvature;
  RowMatrix linear;
  Vector lower, upper;  // of the rows and then the variables
  std::vector<Side> sides;
  std::vector<Sum> sums;  // those with a matrix come first
  std::vector<Norm> norm_terms;
  Index dense_hinges = 0;
  Vector weights, offsets, norms;
  Indices owners;
};

// A point near `guess` that is about as far from every boundary as the guess is from the solution.
HingePoint centered_start(const HingeProgram& program, const QpSolution& guess);

}  // namespace seawall
