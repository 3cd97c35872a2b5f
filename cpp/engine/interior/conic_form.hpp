#pragma once

#include <vector>

#include "engine/interior/block.hpp"

namespace seawall {

// A cone program as: minimise x'Px/2 + q'x with G x + s = h and s in the cones. Neither G nor the
// Newton matrix is formed, so an iteration factorises one matrix the size of the shared variables.
class ConicForm {
 public:
  struct Step {
    Vector x, z;
  };

  explicit ConicForm(const ConeProgram& program);

  const Vector& q() const { return q_; }
  const Vector& h() const { return h_; }
  Cones& cones() { return cones_; }

  Vector times_p(const Vector& x) const;
  Vector times_g(const Vector& x) const;
  Vector times_g_transposed(const Vector& z) const;

  // Factorises [P G'; G -W^2] at the cones' present scaling.
  bool factor(double barrier);
  Step solve(const Vector& rx, const Vector& rz);
  // Refines a solution until its residual is below `goal` or stops falling, and returns it.
  double refine(const Vector& rx, const Vector& rz, double goal, Step& step);
  bool become_careful() { return system_->become_careful(); }

  ConeSolution unpack(const Vector& x, const Vector& z) const;

 private:
  // side * (A x, x)[index] <= limit, or equal to it.
  struct Limit {
    Index index;
    double side;
  };

  void sort_limits();

  const ConeProgram& program_;
  Index shared_;
  std::vector<Limit> dense_, bounds_;  // the equalities lead the dense rows
  Index equalities_ = 0;
  std::vector<Block> blocks_;
  RowMatrix rows_;  // the dense rows, then each block's coupling row
  Vector q_, h_;
  Cones cones_;
  std::unique_ptr<KktSystem> system_;
};

}  // namespace seawall
