// What the engine is given, and what it gives back.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include "common/types.hpp"

namespace seawall {

class Term;
using TermPtr = std::shared_ptr<Term>;

// lower <= x <= upper and row_lower <= rows x <= row_upper.
struct Region {
  Vector lower, upper;
  RowMatrix rows;
  Vector row_lower, row_upper;

  Index size() const { return lower.size(); }
  Vector clip(const Vector& x) const { return x.cwiseMax(lower).cwiseMin(upper); }
  Vector row_excess(const Vector& x) const;
};

// The constraint term <= level.
struct Cap {
  TermPtr term;
  double level;
};

struct Problem {
  TermPtr objective;
  std::vector<Cap> caps;
  const Region* region;
  // Where each weight probably stays if it is not worth moving; empty for a bound or zero.
  Vector holdings;
};

// A report on one round, for logs.
struct Round {
  Index number;
  std::string stage;
  Index free, iterations;
  double lower_bound, objective;
  std::string note;
};

struct Settings {
  double tol = 1e-8;
  double epsilon = 0;  // if positive, asks for the optimum of the CVaR smoothed by so much
  std::function<void(const Round&)> observer;
};

// A point near the optimum.
struct Start {
  Vector x;
  Indices free;           // weights to free beside those that x holds off their breakpoints
  bool is_close = false;  // it is already as near as smoothing would bring it
  Vector dual = {};       // where the dual method last ended, or empty
};

enum class Verdict { kOptimal, kSmoothed, kInfeasible, kUnbounded, kTimeLimit, kStalled };

struct Outcome {
  Verdict verdict = Verdict::kStalled;
  Vector x;  // the best feasible point, if one was found; if unbounded, a ray
  double objective = kInfinity, lower_bound = -kInfinity;
  double scale = 0;  // of the objective
  Index rounds = 0;
  Indices free;         // the weights that a similar problem should start with
  std::string failure;  // what a helper solver said, if one failed
  // The objective's derivative in the limit of each row, in the level of each cap, and in the bound
  // that each weight is on. Empty without a bound.
  Vector shadow_prices;
};

// A solver outside the engine gave up. What has been proved until then still stands.
struct HelperFailure : std::runtime_error {
  using std::runtime_error::runtime_error;
};

}  // namespace seawall
