// The reduced Newton system [H C'; C -diag(softness)] [x; nu] = [f; g], where H is the program's
// curvature plus what the bounds and the epigraphs add. Equalities lead C, and have no softness.
#pragma once

#include <memory>

#include "engine/methods/cone_program.hpp"

namespace seawall {

class KktSystem {
 public:
  virtual ~KktSystem() = default;

  // H starts as the curvature. An epigraph adds J' diag(weights) J, where J maps z to its r.
  virtual void reset() = 0;
  virtual void add_diagonal(Index variable, double value) = 0;
  virtual void add_epigraph(Index number, const Vector& weights) = 0;

  // C must stay alive. `barrier` is the current complementarity.
  virtual bool factor(const RowMatrix& C, const Vector& softness, Index equalities,
                      double barrier) = 0;
  // An epigraph adds J' pushes to f. After the solve its pulls are weights J x - pushes. Stiff rows
  // magnify the rounding in that product, so a system that knows some pulls better overwrites them.
  virtual void add_pushes(Index number, Vector pushes, VectorOut f) = 0;
  virtual void solve(VectorOut f, Vector& g) = 0;
  virtual void improve_pulls(Index /*number*/, VectorOut /*pulls*/) const {}

  // Changes to a slower factorisation that loses fewer digits, if there is one.
  virtual bool become_careful() { return false; }
};

// The program must outlive these.
std::unique_ptr<KktSystem> make_dense_system(const ConeProgram& program);
std::unique_ptr<KktSystem> make_arrow_system(const ConeProgram& program);

// Whether H is a diagonal but for so few rows and columns that the arrow system is the cheaper.
bool has_cheap_structure(const ConeProgram& program);

}  // namespace seawall
