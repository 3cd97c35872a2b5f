#pragma once

#include "engine/dual/separation.hpp"
#include "engine/program.hpp"

namespace seawall {

class Scenarios;

// A term's typical magnitude, in the parts that grow with the portfolio's size, with its square,
// and not at all.
struct Size {
  double linear = 0, square = 0, constant = 0;
};

// What kinds of term a problem has, and where. It decides the route, but never the answer.
struct Structure {
  bool long_tails_in_rows = false;
  // Smooth terms that a QP holds only by their tangents, and terms that need a cone in any case.
  bool curves = false, cones = false;
  bool has_large_table = false, has_outside_table = false;

  bool suits_simplex() const { return !long_tails_in_rows && !cones; }
  bool suits_newton() const { return curves && suits_simplex(); }
};

enum class Place { kObjective, kRow };

// A convex function of the weights. It serves one solve at a time.
class Term {
 public:
  virtual ~Term() = default;

  // The exact value.
  virtual double value(const Vector& x) = 0;
  // Adds `weight` times this term, or a relaxation of it, to a row of the program.
  virtual Support lower(Program& program, Row& row, double weight) = 0;
  // Adds `weight` times a function that is nowhere above this term, and is near it at x.
  virtual void add_tangent(const Vector& x, double weight, Minorant& total) = 0;

  // A value that the term is nowhere below. At the tip of a cone, tangents are slow to show it.
  virtual double least() const { return -kInfinity; }

  // Sets up the first relaxation, around x.
  virtual void begin(const Vector& /*x*/, const Structure&) {}
  // Tightens the relaxation if it understates the term at x, and says whether it did. Unless
  // `thorough`, it may look only where that is cheap.
  virtual bool refine(const Vector& /*x*/, const Step*, bool /*thorough*/) { return false; }
  // Where a sample stands in for scenarios held elsewhere, each solve starts from it. Correcting it
  // gives it the true value and slope at x, and says whether that was still needed.
  virtual void return_to_sample() {}
  virtual bool correct_sample(const Vector& /*x*/) { return false; }
  // These give up a model that may overstate the term, and say whether there was one: a sample
  // that stood in for scenarios held elsewhere, and a guess at which scenarios count.
  virtual bool leave_sample(const Vector& /*x*/) { return false; }
  virtual bool stop_guessing() { return false; }

  virtual void survey(Place place, Structure& structure) const = 0;
  // A point at which optimal weights tend to rest, such as a corner. NaN marks none for a weight.
  virtual const Vector* breakpoint() const { return nullptr; }
  virtual Scenarios* scenarios() const { return nullptr; }
  // Narrows the bounds to what a cap of `level` on this term implies.
  virtual void confine(double /*level*/, Vector& /*floor*/, Vector& /*ceiling*/) const {}
  // The same cap on a term of degree one, if there is such. A square has no multiplier at zero.
  virtual std::optional<Cap> restate(double /*level*/) const { return std::nullopt; }

  // Adds `weight` times this term to a piece, if the dual method can take it.
  virtual bool separate(Separation&, Index /*piece*/, double /*weight*/) { return false; }
  // The same for this term's square, which may stand under a root.
  virtual bool separate_square(Separation&, Index /*piece*/, double /*weight*/, Index /*root*/) {
    return false;
  }

  // Each asset's share of the value, in proportion to its offset from the origin times the slope.
  virtual Vector contributions(const Vector& x);
  virtual const Vector* origin() const { return breakpoint(); }

  // Finds the size of this term and of its children, for portfolios of about these units.
  void measure(const Vector& units);
  const Size& size() const { return size_; }
  double scale() const { return size_.linear + size_.square + size_.constant; }
  // Positive, even for a term that is zero everywhere.
  double unit() const { return scale() > 0 ? scale() : 1; }

  const std::vector<TermPtr>& children() const { return children_; }

 protected:
  // The children have been measured.
  virtual Size size_in(const Vector& units) = 0;
  bool is_zero(double level) const { return std::abs(level) <= 1e-16 * scale(); }
  // The parts, scaled to sum to the value at x.
  Vector summing_to_value(Vector parts, const Vector& x);
  // The support of a term whose tangent is as good as any.
  Support tangent_support();

  std::vector<TermPtr> children_;

 private:
  Size size_;
};

// Parents come before their children, and may replace them.
template <class Visit>
void walk(Term& term, Visit& visit) {
  visit(term);
  for (const TermPtr& child : term.children()) walk(*child, visit);
}

template <class Visit>
void for_each_term(const Problem& problem, Visit visit) {
  walk(*problem.objective, visit);
  for (const Cap& cap : problem.caps) walk(*cap.term, visit);
}

Structure survey(const Problem& problem);

// Weights near the multipliers that lie between 0 and their caps and sum to one, as duality needs.
// One cap stands for all.
Vector as_distribution(const VectorIn& multipliers, const Vector& caps = Vector::Ones(1));

// Whether a value that was worked out for `known` holds for x.
inline bool is_known(const Vector& known, const Vector& x) {
  return known.size() == x.size() && known == x;
}

}  // namespace seawall
