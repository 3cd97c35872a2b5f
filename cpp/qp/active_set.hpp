#pragma once

#include <vector>

#include "common/stop.hpp"
#include "qp/problem.hpp"

namespace seawall {

// The dual active-set method of Goldfarb and Idnani (1983) for a strictly convex QP whose
// Hessian is L L'. It keeps a thin QR factorisation of the active normals, mapped by L's inverse.
// The factor and the region must outlive the object. The active set survives between solves, so
// a second solve with another gradient starts warm.
class ActiveSet {
 public:
  ActiveSet(const Matrix& L, const Polyhedron& region);

  // Activates the limits that a vector of multipliers marks, largest first.
  void seed(const Vector& multipliers);

  // The status is this method's own opinion; see optimality.hpp for the proof.
  QpSolution solve(const Vector& q, Stop& stop);

 private:
  struct Limit {
    Index index;
    double side;  // +1 for the upper limit, -1 for the lower
  };
  enum class Entry { kAdded, kTolerated, kInfeasible };
  enum class State : char { kIdle, kActive, kTolerated };

  Index count() const { return Index(active_.size()); }
  bool is_equality(const Limit& limit) const;
  double excess(const Limit& limit) const;
  double allowance(const Limit& limit, double tolerance, double length) const;

  bool project(const Limit& limit);
  bool is_independent() const;
  void append(const Limit& limit, double multiplier);
  void remove(Index position);

  void correct(const Vector& q);
  void restore_dual_feasibility(const Vector& q);
  bool find_violated(Limit& worst);
  void list_suspects();
  bool choose_violated(Limit& worst, bool of_suspects);
  Entry enter(const Limit& limit);
  Vector scatter(const VectorIn& multipliers) const;
  QpSolution optimum() const;

  const Matrix& L_;
  const Polyhedron& region_;
  Vector row_norms_;
  std::vector<Limit> active_;
  std::vector<State> states_;
  Matrix Q_, R_;
  Vector x_, multipliers_, row_values_;
  // The entering normal is Q inside_ + outside_; exchange_ is inside_ in the active normals' terms.
  Vector inside_, outside_, exchange_, scratch_;
  double normal_norm_ = 0;
  std::vector<std::pair<double, Index>> suspects_;
  Index iterations_ = 0, next_scan_ = 0;
};

}  // namespace seawall
