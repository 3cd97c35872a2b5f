#pragma once

#include <vector>

#include "common/types.hpp"

namespace seawall {

// The inverse of a simplex basis. Its column at each place is an edge: the move that leaves that
// place's constraint at unit rate and keeps to all the others. A variable that is held by a
// constraint on it alone has that constraint at its own place, so its row is known and only the
// rows of the loose variables are stored. The work of a pivot grows with their number.
class Tableau {
 public:
  // Every variable starts held.
  void reset(Index variables);

  Index loose_count() const { return Index(loose_.size()); }
  const std::vector<Index>& loose() const { return loose_; }
  bool is_held(Index variable) const { return slots_[variable] < 0; }
  Index slot(Index variable) const { return slots_[variable]; }

  // The variable takes the last slot.
  void release(Index variable);
  // After a constraint on this variable alone has come to `place`, moves it to the variable's own.
  // The last slot fills the gap.
  void hold(Index variable, Index place);

  // The rate of a linear function along each edge. The vectors by place have `width()` entries.
  void rates_of(const double* normal, Vector& rates) const;
  void rates_of_variable(Index variable, Vector& rates) const;
  // The rates of the gradient, and each edge's squared length.
  void price(const Vector& gradient, Vector& rates, Vector& squares) const;

  // A sum of edges, or one edge, as a move of the loose variables by slot.
  void combine(const Vector& amounts, Vector& move) const;
  void edge(Index place, double sign, Vector& move) const;

  // Puts a constraint with these rates at `place`. It overwrites the rates.
  void exchange(Index place, Vector& rates);
  void add_edge(Index place, double amount, Index other);
  // Reflects the edges on which `axis` is not zero, which keeps them orthonormal in any metric.
  void reflect(const Vector& axis);

  Index width() const { return rows_.cols(); }

 private:
  void subtract_outer(const Vector& by_slot, const Vector& by_place);

  RowMatrix rows_;
  std::vector<Index> loose_, slots_;
  Vector held_;  // 1 for a held variable, else 0
  mutable Vector by_slot_;
};

}  // namespace seawall
