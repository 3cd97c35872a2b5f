#include "engine/interior/interior_point.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "engine/interior/conic_form.hpp"

namespace seawall {
namespace {

constexpr int kMaxIterations = 200;
constexpr double kCertificateTolerance = 1e-12;
constexpr double kNearlySolved = 1e-9;
constexpr double kWeakCertificateTolerance = 1e-6;

// The solution is (x, s, z) / tau. When there is none, tau vanishes and they become a certificate.
struct Point {
  Vector x, s, z;
  double tau = 1, kappa = 1;
};

struct Residuals {
  Vector x, z, curvature;
  double tau, barrier;
  // Each is small when the point proves what it names.
  double optimality, infeasibility, unboundedness;
};

std::optional<Point> starting_point(ConicForm& form) {
  if (!form.factor(1)) return std::nullopt;
  const auto step = form.solve(-form.q(), form.h());
  Point point{step.x, -step.z, step.z};
  if (!(max_abs(step.x) < 1e8 * (1 + max_abs(form.h())))) {
    // Nothing holds some direction. If the cost falls along it, it is already the certificate.
    if (form.q().dot(step.x) < -1e7) {
      point.kappa = 2;
    } else {
      point = {Vector::Zero(step.x.size()), form.h(), Vector::Zero(step.z.size())};
    }
  }
  point.s.head(form.cones().zeros()).setZero();
  form.cones().push_inside(point.s);
  form.cones().push_inside(point.z);
  return point;
}

Residuals measure(ConicForm& form, const Point& point) {
  const auto& [x, s, z, tau, kappa] = point;
  Residuals r;
  r.curvature = form.times_p(x);
  const Vector pull = form.times_g_transposed(z), rows = form.times_g(x) + s;
  const double quadratic = r.curvature.dot(x) / tau, cost = form.q().dot(x),
               bound = form.h().dot(z);
  r.x = -r.curvature - pull - tau * form.q();
  r.z = rows - tau * form.h();
  r.tau = cost + bound + quadratic + kappa;
  r.barrier = (s.dot(z) + tau * kappa) / double(form.cones().degree() + 1);

  const double primal =
      max_abs(r.z.cwiseQuotient((s.cwiseAbs().array() + tau + max_abs(x)).matrix()));
  const double dual = max_abs(r.x) / (tau + max_abs(pull) + max_abs(r.curvature));
  const double gap = std::max(std::abs(r.tau - kappa), s.dot(z) / tau);
  r.optimality = std::max({primal, dual, gap / (tau + std::abs(cost) + quadratic)});
  if (!all_finite(r.x) || !all_finite(r.z)) r.optimality = kInfinity;
  r.infeasibility = bound < 0 && kappa > tau ? max_abs(pull) / -bound : kInfinity;
  r.unboundedness =
      cost < 0 && kappa > tau ? std::max(max_abs(rows), max_abs(r.curvature)) / -cost : kInfinity;
  return r;
}

// The Newton equations at one point, for which the matrix is factorised.
class Newton {
 public:
  Newton(ConicForm& form, const Point& point, const Residuals& residuals)
      : form_(form), point_(point), r_(residuals) {
    // The response to tau is found as an offset from the point, which avoids cancellation.
    const auto offset = solve(r_.x, 2 * point.s - r_.z, true);
    tau_x_ = (point.x + offset.x) / point.tau;
    tau_z_ = (point.z + offset.z) / point.tau;
    tau_pivot_ = point.kappa / point.tau + form.cones().w_norm_squared(tau_z_) +
                 offset.x.dot(form.times_p(offset.x)) / (point.tau * point.tau);
  }

  // Removes `share` of the residuals, with ds + W^2 dz = -slack_side.
  Point direction(double share, const Vector& slack_side, double kappa_side, bool refined) {
    const auto step = solve(share * r_.x, slack_side - share * r_.z, refined);
    Point d;
    d.tau = (share * r_.tau - kappa_side / point_.tau + form_.q().dot(step.x) +
             form_.h().dot(step.z) + 2 * r_.curvature.dot(step.x) / point_.tau) /
            tau_pivot_;
    d.x = step.x + d.tau * tau_x_;
    d.z = step.z + d.tau * tau_z_;
    d.s = -form_.cones().add_w_squared(slack_side, d.z);
    // On second-order cones W^2 would magnify rounding, so feasibility gives their slacks.
    if (const Index curved = form_.cones().curved(); curved > 0) {
      d.s.tail(curved) = (d.tau * form_.h() - share * r_.z - form_.times_g(d.x)).tail(curved);
    }
    d.kappa = -(kappa_side + point_.kappa * d.tau) / point_.tau;
    return d;
  }

  bool is_accurate() const { return accurate_; }

 private:
  ConicForm::Step solve(const Vector& rx, const Vector& rz, bool refined) {
    auto step = form_.solve(rx, rz);
    if (refined && !ample_) {
      const double size = std::max({max_abs(r_.x), max_abs(r_.z), r_.barrier / point_.tau});
      const double goal = std::max(1e-3 * size, 1e-14 * point_.tau);
      const double error = form_.refine(rx, rz, goal, step);
      accurate_ = error <= 100 * goal && accurate_;
      // Refining stops near the goal, so only a factorisation with digits to spare passes this.
      ample_ = error < 1e-5 * goal;
    }
    return step;
  }

  ConicForm& form_;
  const Point& point_;
  const Residuals& r_;
  Vector tau_x_, tau_z_;
  double tau_pivot_;
  bool accurate_ = true, ample_ = false;
};

double longest_step(const Cones& cones, const Point& point, const Point& d) {
  double step = std::min(cones.longest_step(point.s, d.s), cones.longest_step(point.z, d.z));
  if (d.tau < 0) step = std::min(step, -point.tau / d.tau);
  if (d.kappa < 0) step = std::min(step, -point.kappa / d.kappa);
  return step;
}

// False if no progress is possible.
bool advance(ConicForm& form, const Residuals& r, Point& point) {
  Cones& cones = form.cones();
  if (!cones.rescale(point.s, point.z)) return false;
  if (!form.factor(r.barrier / (point.tau * point.tau))) {
    return form.become_careful() && advance(form, r, point);
  }
  Newton newton(form, point, r);
  const Point predictor = newton.direction(1, point.s, point.tau * point.kappa, false);
  const double reach = std::min(1.0, longest_step(cones, point, predictor));
  const double centering = std::pow(1 - reach, 3), target = centering * r.barrier;
  // After a short predictor the second-order term is mostly noise.
  const double trust = reach < 0.1 ? reach : 1;
  const Point d = newton.direction(
      1 - centering, cones.corrector(point.s, point.z, trust * predictor.s, predictor.z, target),
      point.tau * point.kappa + trust * predictor.tau * predictor.kappa - target, true);
  if (!newton.is_accurate() && form.become_careful()) return advance(form, r, point);

  // A predictor that nearly reaches its target shows that the end is near enough to hurry.
  const double fraction = cones.curved() > 0 ? 0.99 : std::clamp(reach, 0.99, 0.9999);
  const double step = std::min(1.0, fraction * longest_step(cones, point, d));
  if (!(step > 1e-8) || !all_finite(d.x) || !all_finite(d.z)) return false;
  point.x += step * d.x;
  point.s += step * d.s;
  point.z += step * d.z;
  point.tau += step * d.tau;
  point.kappa += step * d.kappa;
  return true;
}

// The best evidence so far for one conclusion.
struct Evidence {
  double error = kInfinity;
  Vector x, z;

  // True if this is real progress.
  bool offer(double new_error, const Point& point, double divisor) {
    if (!(new_error < error)) return false;
    const bool progress = new_error < 0.9 * error;
    *this = {new_error, point.x / divisor, point.z / divisor};
    return progress;
  }
};

}  // namespace

ConeSolution solve_cone_program(const ConeProgram& program, double tolerance, Stop& stop) {
  ConicForm form(program);
  Evidence optimal{kInfinity, Vector::Zero(form.q().size()), Vector::Zero(form.h().size())};
  Evidence infeasible, unbounded;
  std::optional<Point> point = starting_point(form);
  Status status = Status::kInaccurate;
  int iteration = 0;
  double barrier = kInfinity;
  for (int idle = 0; point && iteration < kMaxIterations; ++iteration) {
    const Residuals r = measure(form, *point);
    bool progress = optimal.offer(r.optimality, *point, point->tau);
    progress |= infeasible.offer(r.infeasibility, *point, -form.h().dot(point->z));
    progress |= unbounded.offer(r.unboundedness, *point, -form.q().dot(point->x));
    const double certificate = std::min(infeasible.error, unbounded.error);
    if (optimal.error <= tolerance || certificate <= kCertificateTolerance) break;
    // Near the edge of feasibility the errors stay level for long, while the barrier falls.
    if (r.barrier < 0.5 * barrier && std::min(optimal.error, certificate) > kNearlySolved) {
      barrier = r.barrier;
      progress = true;
    }
    idle = progress ? 0 : idle + 1;
    if (idle > (std::min(optimal.error, certificate) < kNearlySolved ? 2 : 15)) break;
    if (stop.expired()) {
      status = Status::kTimeLimit;
      break;
    }
    if (!advance(form, r, *point)) break;
  }

  const Evidence* evidence = &optimal;
  if (optimal.error <= tolerance) {
    status = Status::kOptimal;
  } else if (infeasible.error < std::min(kWeakCertificateTolerance, 1e3 * optimal.error)) {
    status = Status::kInfeasible;
    evidence = &infeasible;
  } else if (unbounded.error < std::min(kWeakCertificateTolerance, optimal.error)) {
    status = Status::kUnbounded;
    evidence = &unbounded;
  }
  ConeSolution solution = form.unpack(evidence->x, evidence->z);
  solution.main.status = status;
  solution.main.iterations = iteration;
  return solution;
}

}  // namespace seawall
