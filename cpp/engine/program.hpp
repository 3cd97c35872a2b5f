// The small problem that one round solves, under assembly, and its solution.
#pragma once

#include <utility>

#include "engine/methods/dispatch.hpp"
#include "engine/units.hpp"

namespace seawall {

struct Step;

// The function value + slope . d + play . |d| of a move d from some point.
struct Minorant {
  explicit Minorant(Index size) : slope(Vector::Zero(size)), play(Vector::Zero(size)) {}

  void add(double weight, double own_value, const Vector& own_slope) {
    value += weight * own_value;
    slope += weight * own_slope;
  }

  double value = 0;
  Vector slope, play;
};

// What lowering a term gives back. From the step's multipliers it adds `weight` times a function of
// the move from x that is nowhere above the term. It is valid until the term is refined.
using Support = std::function<void(const Vector& x, const Step& step, double weight, Minorant&)>;

// The auxiliary variables whose sum the program took for a term's value.
struct Allowance {
  const Term* term;
  Index first, second;
};

// A program's solution, or its certificate that there is none.
struct Step {
  Status status = Status::kInaccurate;
  Vector x;            // all the weights, or a ray in them
  Vector variables;    // the free weights, and then the auxiliary variables
  Vector multipliers;  // of the rows, the region's first, and then of the variables' bounds
  Index rows = 0, iterations = 0;
  Indices free;
  std::vector<EpigraphDual> duals;
  bool is_interior = false;

  struct LoweredCap {
    Index row;
    double level;
    Support support;  // empty if the cap was too distant to state
  };
  Support objective;
  std::vector<LoweredCap> caps;
  std::vector<Allowance> allowances;

  bool has_point() const { return status == Status::kOptimal || status == Status::kInaccurate; }
  // A term that does not bind may be understated for as long as it stays within this.
  double allowance(const Term* term) const;
  // An epigraph's subgradient in r; empty if it had no multiplier.
  Vector subgradient(Index epigraph) const;
};

// An affine function of all the weights and of some auxiliary variables.
struct Row {
  void add(double weight, const Vector& own_slope, double own_constant = 0) {
    slope += weight * own_slope;
    constant += weight * own_constant;
  }
  void add(Index variable, double coefficient) { auxiliary.emplace_back(variable, coefficient); }

  Vector slope;
  double price = 1;  // the multiplier that it is expected to have
  double constant = 0;
  std::vector<std::pair<Index, double>> auxiliary = {};
};

// A solver outside the engine. It gets the scaled program, the unit of each variable, the weights
// that are free and the values of the others, and the variable that bounds each delegated term.
struct Delegation {
  const ConeProgram& program;
  const Vector& units;
  const Indices& free;
  const Vector& fixed;
  const std::vector<std::pair<Index, Term*>>& terms;
};
using OutsideSolver = std::function<ConeSolution(const Delegation&)>;

// Collects the terms' contributions. Weights that are not free stay at their value in x.
class Program {
 public:
  // With `tangents`, a quadratic in a row is its tangent at x, and its curvature goes to the
  // objective at the row's price. Limits more than `reach` portfolios away are left out.
  Program(const Region& region, const Units& units, const Vector& x, const Indices& free,
          bool tangents, double reach);

  Row row(double price = 1) const { return {Vector::Zero(x.size()), price}; }
  bool is_objective(const Row& row) const { return &row == &objective; }
  Indices columns() const { return Indices::LinSpaced(free.size(), 0, free.size() - 1); }
  Indices columns_and(const Indices& auxiliary) const;

  // A new auxiliary variable, of typical size `unit`.
  Index add_variable(double unit, double guess = 0, bool nonnegative = false);
  // Gives the epigraph a variable to bound it, adds that to the row, and returns its number.
  Index add_epigraph(Epigraph epigraph, double unit, Row& row, double weight);
  Index bound_of(Index epigraph) const { return epigraphs_[epigraph].bound; }

  // Constrains a finished row to be at most zero, and returns its number.
  Index require(const Row& row);
  // Adds to `row` a variable that is at least each of slopes . x + constants, and returns the
  // number of the first of those rows. `prices` are their expected multipliers, if not empty.
  Index require_below_level(const RowMatrixIn& slopes, const Vector& constants,
                            const Vector& prices, double unit, Row& row, double weight);
  void add_to_row(Index row, Index variable, double coefficient);

  void allow(const Allowance& allowance) { allowances_.push_back(allowance); }
  void delegate(Index bound, Term* term, const OutsideSolver& solver);

  // The program is spent afterwards.
  Step solve(Attempt attempt, Simplex& simplex, Stop& stop);

  const Region& region;
  const Vector& x;
  const Indices& free;
  const bool tangents;
  Vector fixed;  // x, with zeros for the free weights
  Row objective;
  Curvature curvature;  // of the objective, in the free weights

 private:
  struct Variable {
    double unit, guess, lower, upper;
  };
  struct Block {
    RowMatrix slopes;  // in the free weights
    Vector lower, upper, prices;
  };
  struct Entry {
    Index row, variable;
    double coefficient;
  };

  Index add_block(const RowMatrixIn& slopes, Vector lower, Vector upper, Vector prices);
  ConeProgram assemble(Attempt& attempt);

  std::vector<Variable> variables_;
  std::vector<Block> blocks_;
  std::vector<Entry> entries_;
  Index row_count_ = 0;
  std::vector<Epigraph> epigraphs_;
  std::vector<Allowance> allowances_;
  std::vector<std::pair<Index, Term*>> delegated_;
  const OutsideSolver* outside_solver_ = nullptr;
};

}  // namespace seawall
