// An active-set method for a quadratic with kinks. Without curvature it is the simplex method that
// passes many kinks in a step (Barrodale and Roberts, 1973). With curvature, the edges that no kink
// holds are kept conjugate, so that a Newton step is a sum of them (Best, 1984).
#pragma once

#include <vector>

#include "common/stop.hpp"
#include "engine/methods/line_search.hpp"
#include "engine/methods/tableau.hpp"
#include "qp/problem.hpp"

namespace seawall {

// A limit is a kink too steep to be worth crossing, unless its multiplier would exceed this.
inline constexpr double kLimitSlope = 1e6;

// z' curvature z / 2 + cost . z + the kinks. Kink k has the residual r, which is normals.row(k) . z
// or for the later kinks one variable, plus offsets[k]. It adds above[k] r if r > 0, else
// below[k] r, to the function or to the residual of its owner. An owner is a compound limit: an
// upper limit on a sum of kinks, such as a cap on turnover. The data should be of size about 1.
struct KinkedFunction {
  Matrix curvature;  // may be empty
  Vector cost;
  RowMatrix normals;
  std::vector<Index> variables;
  Vector offsets, below, above;
  std::vector<Index> owners;  // a kink's number, kInFunction or kCompound
};

// If optimal, `slopes` has a subgradient of each kink, and they balance the rest. If unbounded, z
// is a ray. It is inaccurate if patience or precision ran out.
struct KinkedMinimum {
  Status status;
  Vector z, slopes, residuals;
  Index pivots;
};

// It keeps its basis, and goes on from it if the next function differs only in cost and offsets.
class Simplex {
 public:
  KinkedMinimum minimize(KinkedFunction function, const Vector& start, Stop& stop);
  void forget() { age_ = -1; }

 private:
  // What stands at a place in the basis, if not a kink.
  static constexpr Index kTemporary = -1, kConjugate = -2;
  // Leaving `place` for its side `sign`, or if there is no place taking a Newton step, lowers the
  // function at the rate `descent`.
  struct Direction {
    Index place = -1;
    double sign = 0, descent = 0;
  };

  Index dense() const { return f_.normals.rows(); }
  Index kinks() const { return f_.offsets.size(); }
  bool is_limit(Index k) const { return jumps_[k] >= kLimitSlope; }
  double slope_of(Index k) const;
  double residual(Index k, const Vector& z) const;

  bool can_resume(const KinkedFunction& function) const;
  void adopt(KinkedFunction function);
  void start_at(const Vector& start);
  bool enter_kinks_through_start(bool compound);
  void refresh_residuals();
  void choose_sides(bool compound);
  void refresh_gradient();
  double meet_basis(Vector& z, bool shifted);

  KinkedMinimum descend(Stop& stop);
  Direction choose_direction();
  double trace(const Direction& direction);
  void advance();
  void leave(Index place, double side);
  void pivot(const Direction& direction, double curvature);
  KinkedMinimum conclude(Index pivots);

  void release(Index variable);
  void rates_of_kink(Index k);
  void enter(Index place, Index k);
  void make_conjugate(Index place, double curvature);
  Index gather_conjugates();
  void assign(Index place, Index content);
  void set_side(Index k, double side, Index place);
  void add_normal(Index k, double weight, double* target) const;
  void add_to_owner(Index k, double change);
  Index place_of(Index k) const;

  KinkedFunction f_;
  Vector shifts_, jumps_;
  Tableau tableau_;
  LineSearch line_;
  // For each loose variable, by slot: its entry in each normal, and then its row of the curvature.
  RowMatrix images_;
  std::vector<Index> basis_;
  // A compound limit's normal and offset include those of its kinks, by their present sides.
  std::vector<Index> compounds_;
  Vector prices_;  // of the compound limits, by their kink's number
  Index conjugates_ = 0, age_ = -1;
  // A kink's side is 1 above it, -1 below it and 0 in the basis, where the gradient omits it.
  Vector z_, sides_, residuals_, gradient_;
  // By place: the slopes on either side of its constraint, and room for rates and squared lengths.
  Vector below_, above_, by_place_, squares_;
  // The direction by slot and by variable; the rates of the kinks, and of the gradient, along it.
  Vector move_, full_move_, rates_, bend_;
  std::vector<Index> listed_;
  std::vector<double> changes_;
};

}  // namespace seawall
