// Newton's method for curved terms in rows. Its programs are QPs, which cost far less than cones.
// The steps are not damped, so it gives way to cones when they stop shrinking.
#pragma once

#include "engine/search.hpp"

namespace seawall {

class NewtonSteps {
 public:
  explicit NewtonSteps(Search& search) : search_(search), is_on_(search.structure.suits_newton()) {}

  bool is_on() const { return is_on_; }
  // Says whether it was on.
  bool give_up() { return std::exchange(is_on_, false); }
  // Takes the caps' prices from a step. Unless the program `has_changed`, it must be a shorter one.
  void follow(const Vector& from, const Vector& to, const Step& step, bool has_changed);

 private:
  Search& search_;
  bool is_on_;
  double last_length_ = kInfinity;
  int steps_ = 0, idle_steps_ = 0;
};

}  // namespace seawall
