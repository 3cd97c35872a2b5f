// Chooses the weights that a round may move. The rest stay on a breakpoint.
#pragma once

#include "engine/breakpoints.hpp"

namespace seawall {

class Screen {
 public:
  // With few weights, pricing costs more than it saves, and all are free.
  Screen(const Region& region, const Breakpoints& breakpoints, bool is_active);

  bool is_active() const { return is_active_; }
  const Indices& free() const { return free_; }

  // Frees the weights that x holds off their breakpoints, and `others`.
  void open_around(const Vector& x, const Indices& others);
  // Frees the resting weights that gain the most, and says whether any fixed one gains more than
  // `least_gain`. A few that nearly gain come too, which often saves a round. Unless `keep`, the
  // other resting weights are fixed.
  bool choose(const Vector& x, const Vector& gains, double least_gain, bool keep);
  void fix_resting(const Vector& x);
  // Says whether any was fixed.
  bool release_all();

 private:
  void adopt(std::vector<char> mask);

  const Region& region_;
  const Breakpoints& breakpoints_;
  bool is_active_;
  std::vector<char> is_free_;
  Indices free_;
};

// The positions of the `count` smallest keys, smallest first.
std::vector<Index> smallest(const Vector& keys, std::vector<Index> positions, Index count);

}  // namespace seawall
