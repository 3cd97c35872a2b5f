#include <tuple>

#include "bfgs/update.hpp"
#include "bindings/bindings.hpp"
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

auto bound_minimax_step(const RowMatrixIn& R, const VectorIn& x, const VectorIn& values,
                        const RowMatrixIn& J, bool absolute, const VectorIn& c,
                        const RowMatrixIn& C, const RowMatrixIn& A, const VectorIn& lower,
                        const VectorIn& upper, const VectorIn& weights, const VectorIn& multipliers,
                        double seconds) {
  const Index n = x.size(), m = values.size(), limits = c.size() + A.rows() + n;
  require(n > 0 && m > 0 && R.rows() == n && R.cols() == n && J.rows() == m && J.cols() == n &&
              C.rows() == c.size() && C.cols() == n && A.cols() == n && lower.size() == limits &&
              upper.size() == limits && weights.size() <= m && multipliers.size() <= limits,
          "the shapes of a minimax subproblem's arrays disagree");
  Stop stop = interruptible(seconds);
  MinimaxStep step = solve_minimax_step(
      R.transpose(), {x, values, J, absolute, c, C, A, lower, upper}, weights, multipliers, stop);
  return std::make_tuple(step.status == Status::kOptimal, std::move(step.target),
                         std::move(step.weights), std::move(step.multipliers),
                         std::move(step.gradient), std::move(step.residual), std::move(step.terms),
                         step.change, step.elastic);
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
  module.def("minimax_step", &bound_minimax_step, WithoutGil());
  module.def("maximize_over_signs", &bound_maximize_over_signs, WithoutGil());
});

}  // namespace
}  // namespace seawall
