#include <algorithm>
#include <tuple>

#include "bfgs/update.hpp"
#include "bindings/bindings.hpp"
#include "linalg/linalg.hpp"
#include "minimax/iteration.hpp"
#include "minimax/subproblem.hpp"
#include "vertex/search.hpp"

namespace seawall {
namespace {

// Python holds a Hessian's factor as the upper triangle R = L', in C order.
bool bound_update_bfgs(Eigen::Ref<RowMatrix> R, const VectorIn& step, const VectorIn& change,
                       double least_scale) {
  const Index n = step.size();
  require(n > 0 && R.rows() == n && R.cols() == n && change.size() == n, "malformed BFGS update");
  return update_bfgs(R.transpose(), step, change, least_scale);
}

// The update for a move from x to `moved`, where the Lagrangian's gradient is J'weights +
// C'multipliers. Returns false, leaving R alone, unless J and C are finite.
bool bound_update_lagrangian(Eigen::Ref<RowMatrix> R, const VectorIn& x, const VectorIn& gradient,
                             const VectorIn& moved, const RowMatrixIn& J, const VectorIn& weights,
                             const RowMatrixIn& C, const VectorIn& multipliers,
                             double least_scale) {
  const Index n = x.size();
  require(gradient.size() == n && moved.size() == n && J.cols() == n && C.cols() == n &&
              weights.size() == J.rows() && multipliers.size() >= C.rows(),
          "malformed BFGS update");
  Vector change = -gradient;
  // Even a zero weight carries a non-finite entry into the sum.
  add_transposed_product(J, weights, change);
  add_transposed_product(C, multipliers.head(C.rows()), change);
  if (!all_finite(change)) return false;
  bound_update_bfgs(R, moved - x, change, least_scale);
  return true;
}

double bound_largest(const VectorIn& values, bool absolute) {
  require(values.size() > 0, "no values");
  return largest(values, absolute);
}

auto bound_observe_sizes(const VectorIn& x, const VectorIn& terms, Eigen::Ref<RowMatrix> record) {
  require(terms.size() == x.size() && record.rows() == 4 && record.cols() == x.size(),
          "malformed sizes");
  return observe_sizes(x, terms, record);
}

double bound_total_penalty(const VectorIn& c, const VectorIn& lower, const VectorIn& upper,
                           const VectorIn& penalties) {
  require(penalties.size() == c.size() && lower.size() >= c.size() && upper.size() >= c.size(),
          "malformed penalties");
  return total_penalty({c, lower, upper}, penalties);
}

double bound_update_penalties(const VectorIn& c, const VectorIn& lower, const VectorIn& upper,
                              const RowMatrixIn& C, const VectorIn& sizes,
                              const VectorIn& multipliers, double floor, bool may_fall,
                              VectorOut penalties) {
  const Index k = c.size();
  require(penalties.size() == k && C.rows() == k && C.cols() == sizes.size() &&
              std::min({lower.size(), upper.size(), multipliers.size()}) >= k,
          "malformed penalties");
  return update_penalties({c, lower, upper}, C, sizes, multipliers, floor, may_fall, penalties);
}

bool bound_are_rows_met(const VectorIn& c, const VectorIn& lower, const VectorIn& upper,
                        const RowMatrixIn& C, const RowMatrixIn& A, const VectorIn& x,
                        const VectorIn& sizes, double tolerance) {
  const Index n = x.size();
  require(C.rows() == c.size() && C.cols() == n && A.cols() == n && sizes.size() == n &&
              std::min(lower.size(), upper.size()) >= c.size() + A.rows(),
          "malformed constraints");
  return are_rows_met({c, lower, upper}, C, A, x, sizes, tolerance);
}

auto bound_minimax_step(const RowMatrixIn& R, double damping, const VectorIn& x,
                        const VectorIn& values, const RowMatrixIn& J, bool absolute,
                        const VectorIn& c, const RowMatrixIn& C, const RowMatrixIn& A,
                        const VectorIn& lower, const VectorIn& upper, const VectorIn& weights,
                        const VectorIn& multipliers, double seconds) {
  const Index n = x.size(), m = values.size(), limits = c.size() + A.rows() + n;
  require(n > 0 && m > 0 && R.rows() == n && R.cols() == n && J.rows() == m && J.cols() == n &&
              C.rows() == c.size() && C.cols() == n && A.cols() == n && lower.size() == limits &&
              upper.size() == limits && weights.size() <= m && multipliers.size() <= limits,
          "the shapes of a minimax subproblem's arrays disagree");
  Stop stop = interruptible(seconds);
  MinimaxStep step =
      solve_minimax_step(R.transpose(), damping, {x, values, J, absolute, c, C, A, lower, upper},
                         weights, multipliers, stop);
  return std::make_tuple(step.status == Status::kOptimal, std::move(step.target),
                         std::move(step.weights), std::move(step.multipliers),
                         std::move(step.gradient), std::move(step.residual), std::move(step.terms),
                         step.change, step.elastic, step.span);
}

auto bound_maximize_over_signs(const RowMatrixIn& Q, const VectorIn& c, double tolerance,
                               Index most, Index node_limit, double seconds) {
  require(Q.rows() == c.size() && Q.cols() == c.size() && most > 0 && node_limit > 0,
          "malformed vertex search");
  Stop stop = interruptible(seconds);
  SignMaxima found = maximize_over_signs(Q.transpose(), c, tolerance, most, node_limit, stop);
  return std::make_tuple(std::move(found.signs), found.upper_bound, found.finished, found.nodes);
}

const Registration minimax_bindings([](py::module_& module) {
  module.def("update_bfgs", &bound_update_bfgs, WithoutGil());
  module.def("update_lagrangian", &bound_update_lagrangian, WithoutGil());
  module.def("largest", &bound_largest);
  module.def("observe_sizes", &bound_observe_sizes);
  module.def("total_penalty", &bound_total_penalty);
  module.def("update_penalties", &bound_update_penalties);
  module.def("are_rows_met", &bound_are_rows_met);
  module.def("minimax_step", &bound_minimax_step, WithoutGil());
  module.def("maximize_over_signs", &bound_maximize_over_signs, WithoutGil());
});

}  // namespace
}  // namespace seawall
