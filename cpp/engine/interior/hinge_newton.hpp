// The Newton equations of a hinge program, on its working set. The pairs are eliminated in closed
// form, which leaves one factorisation: the size of the variables, or of the hinges if they are
// fewer.
#pragma once

#include "cvar/row_block.hpp"
#include "engine/interior/arrow_factor.hpp"
#include "engine/interior/working_set.hpp"

namespace seawall {

class HingeNewton {
 public:
  using Array = Eigen::ArrayXd;

  HingeNewton(const HingeProgram& program, const WorkingSet& set) : program_(program), set_(set) {}

  // Takes the working part of the point, and finds by how much it misses each equation.
  void move_to(const HingePoint& point, const HingeResiduals& residuals);
  const Array& primal() const { return primal_; }
  const Array& dual() const { return dual_; }
  double primal_error() const { return primal_error_; }
  double dual_error() const { return dual_error_; }

  // Unless `is_exact`, the matrix may be formed in float32.
  bool factor(bool is_exact);
  // The step that meets the equations and changes each pair's product by `changes`, to first order.
  HingePoint direction(const Array& changes) const;
  void take_step(const HingePoint& step, double primal_length, double dual_length,
                 HingePoint& point) const;

 private:
  void renumber();
  // Each working variable's column in the epigraph, or -1.
  Indices sources_in(const Epigraph& epigraph) const;
  void write_links();
  void copy_matrices(bool is_single);
  auto hinge_links() const { return arrow_.links.rightCols(dense_); }
  // Zero for the hinges that are links.
  Array times(const Vector& z) const;
  Vector transposed_times(const Array& shares) const;
  void couple_rows();
  Vector own_bends() const;
  void factor_links();
  void write_curvature();
  bool factor_hessian();
  bool factor_rows();
  Array solve(const Array& offsets, Vector& f, Vector& g) const;
  void solve_folded(Vector& f, Vector& g) const;

  const HingeProgram& program_;
  const WorkingSet& set_;
  Index n_ = 0, m_ = 0, dense_ = 0;
  bool is_stale_ = true, is_linked_ = false;
  Indices variables_, pairs_, owners_;
  std::vector<HingeProgram::Side> sides_;      // by working variable
  std::vector<std::pair<Index, double>> own_;  // the variable and rate of each hinge that has one
  RowMatrix factors_;                          // of the curvature, in the working variables
  // The dense hinges are in the block, or else they are the arrow's last links.
  RowBlock block_;
  ArrowFactor arrow_;
  Array weights_;

  Array primal_, dual_, hinge_misses_, cap_misses_, side_misses_;
  Vector gradient_, row_misses_;
  double primal_error_ = 0, dual_error_ = 0;

  Array inverse_u_, inverse_v_, bends_, shares_;
  Vector stiffness_, softness_, folds_, kept_;
  RowMatrix coupling_, mapped_;
  Matrix factor_, schur_;
  double shift_ = 1e-15;
};

}  // namespace seawall
