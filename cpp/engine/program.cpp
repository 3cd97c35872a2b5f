#include "engine/program.hpp"

#include "linalg/linalg.hpp"

namespace seawall {
namespace {

double unless_distant(double limit, double side, double reach) {
  return side * limit > reach ? side * kInfinity : limit;
}

}  // namespace

double Step::allowance(const Term* term) const {
  double least = kInfinity;
  for (const auto& [own, first, second] : allowances) {
    if (own == term)
      least = std::min(least, variables[first] + (second < 0 ? 0 : variables[second]));
  }
  return least < kInfinity ? least : -kInfinity;
}

Vector Step::subgradient(Index epigraph) const {
  if (epigraph < 0 || !(duals[epigraph].multiplier > 0)) return {};
  return duals[epigraph].slopes / duals[epigraph].multiplier;
}

Program::Program(const Region& whole, const Units& units, const Vector& point,
                 const Indices& movable, bool use_tangents, double reach)
    : region(whole),
      x(point),
      free(movable),
      tangents(use_tangents),
      fixed(point),
      objective(row()) {
  variables_.reserve(free.size() + 8);
  for (const Index j : free) {
    fixed[j] = 0;
    const double unit = units.of_assets()[j];
    variables_.push_back({unit, x[j], unless_distant(region.lower[j], -1, reach * unit),
                          unless_distant(region.upper[j], 1, reach * unit)});
  }
  Vector lower = region.row_lower, upper = region.row_upper;
  for (Index i = 0; i < lower.size(); ++i) {
    lower[i] = unless_distant(lower[i], -1, reach * units.of_rows()[i]);
    upper[i] = unless_distant(upper[i], 1, reach * units.of_rows()[i]);
  }
  add_block(region.rows, std::move(lower), std::move(upper), {});
}

Indices Program::columns_and(const Indices& auxiliary) const {
  Indices all(free.size() + auxiliary.size());
  for (Index j = 0; j < all.size(); ++j) all[j] = j < free.size() ? j : auxiliary[j - free.size()];
  return all;
}

Index Program::add_variable(double unit, double guess, bool nonnegative) {
  variables_.push_back({unit, guess, nonnegative ? 0 : -kInfinity, kInfinity});
  return Index(variables_.size()) - 1;
}

Index Program::add_epigraph(Epigraph epigraph, double unit, Row& row, double weight) {
  epigraph.bound = add_variable(unit);
  row.add(epigraph.bound, weight);
  epigraphs_.push_back(std::move(epigraph));
  return Index(epigraphs_.size()) - 1;
}

Index Program::add_block(const RowMatrixIn& slopes, Vector lower, Vector upper, Vector prices) {
  if (free.size() < x.size()) {
    const Vector settled = product(slopes, fixed);
    lower -= settled;
    upper -= settled;
  }
  blocks_.push_back(
      {gathered_columns(slopes, free), std::move(lower), std::move(upper), std::move(prices)});
  return std::exchange(row_count_, row_count_ + slopes.rows());
}

Index Program::require(const Row& row) {
  const auto one = [](double value) { return Vector::Constant(1, value); };
  const Index number = add_block(RowMatrix::Map(row.slope.data(), 1, x.size()), one(-kInfinity),
                                 one(-row.constant), one(row.price));
  for (const auto& [variable, coefficient] : row.auxiliary)
    add_to_row(number, variable, coefficient);
  return number;
}

Index Program::require_below_level(const RowMatrixIn& slopes, const Vector& constants,
                                   const Vector& prices, double unit, Row& row, double weight) {
  const Index level = add_variable(unit, (product(slopes, x) + constants).maxCoeff());
  row.add(level, weight);
  const Index first =
      add_block(slopes, Vector::Constant(constants.size(), -kInfinity), -constants, prices);
  for (Index i = 0; i < constants.size(); ++i) add_to_row(first + i, level, -1);
  return first;
}

void Program::add_to_row(Index row, Index variable, double coefficient) {
  entries_.push_back({row, variable, coefficient});
}

void Program::delegate(Index bound, Term* term, const OutsideSolver& solver) {
  delegated_.emplace_back(bound, term);
  outside_solver_ = &solver;
}

// Also writes the units and the start, whose active set is the bounds that x is on and the rows
// that the terms expect to bind.
ConeProgram Program::assemble(Attempt& attempt) {
  const Index k = free.size(), size = Index(variables_.size()), m = row_count_;
  ConeProgram program{std::move(curvature),
                      Vector::Zero(size),
                      {RowMatrix::Zero(m, size), Vector(m + size), Vector(m + size)},
                      std::move(epigraphs_)};
  Polyhedron& limits = program.region;
  for (Index j = 0; j < k; ++j) program.q[j] = objective.slope[free[j]];
  for (const auto& [variable, weight] : objective.auxiliary) program.q[variable] += weight;
  attempt.units.resize(size);
  attempt.start.x.resize(size);
  attempt.start.y.setZero(m + size);
  Index first = 0;
  for (const Block& block : blocks_) {
    const Index count = block.slopes.rows();
    limits.A.block(first, 0, count, k) = block.slopes;
    limits.lower.segment(first, count) = block.lower;
    limits.upper.segment(first, count) = block.upper;
    attempt.start.y.segment(first, block.prices.size()) = block.prices;
    first += count;
  }
  for (const auto& [row, variable, coefficient] : entries_) limits.A(row, variable) += coefficient;
  for (Index j = 0; j < size; ++j) {
    const auto& [unit, guess, lower, upper] = variables_[j];
    attempt.units[j] = unit;
    attempt.start.x[j] = guess;
    attempt.start.y[m + j] = (guess == upper) - (guess == lower);
    limits.lower[m + j] = lower;
    limits.upper[m + j] = upper;
  }
  return program;
}

Step Program::solve(Attempt attempt, Simplex& simplex, Stop& stop) {
  ConeProgram program = assemble(attempt);
  if (outside_solver_) {
    attempt.outside_solver = [this, units = attempt.units](const ConeProgram& scaled) {
      return (*outside_solver_)({scaled, units, free, fixed, delegated_});
    };
  }
  ConeSolution solution = solve_program(std::move(program), std::move(attempt), simplex, stop);
  Step step;
  step.status = solution.main.status;
  step.x = std::move(fixed);
  if (step.status == Status::kUnbounded) step.x.setZero();
  for (Index j = 0; j < free.size(); ++j) step.x[free[j]] = solution.main.x[j];
  step.variables = std::move(solution.main.x);
  step.multipliers = std::move(solution.main.y);
  step.rows = row_count_;
  step.iterations = solution.main.iterations;
  step.free = free;
  step.duals = std::move(solution.duals);
  step.is_interior = solution.is_interior;
  step.allowances = std::move(allowances_);
  return step;
}

}  // namespace seawall
