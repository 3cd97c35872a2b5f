#include "engine/interior/cones.hpp"

#include <algorithm>
#include <cmath>

namespace seawall {
namespace {

auto rest(const VectorIn& v) { return v.tail(v.size() - 1); }

double determinant(const VectorIn& v) {
  const double norm = rest(v).norm();
  return (v[0] - norm) * (v[0] + norm);
}

// W v for direction +1, and its inverse for -1.
Vector times_w(const Cones::SecondOrder& cone, const VectorIn& v, double direction) {
  const Index tail = cone.size - 1;
  const double overlap = direction * cone.w.tail(tail).dot(rest(v));
  Vector result(cone.size);
  result[0] = cone.w[0] * v[0] + overlap;
  result.tail(tail) = rest(v) + direction * (v[0] + overlap / (1 + cone.w[0])) * cone.w.tail(tail);
  return result * (direction > 0 ? cone.eta : 1 / cone.eta);
}

}  // namespace

Cones::Cones(Index zeros, Index positives, const std::vector<Index>& second_order_sizes)
    : zeros_(zeros),
      positives_(positives),
      size_(zeros + positives),
      stiffness_(Vector::Ones(size_)) {
  for (const Index size : second_order_sizes) {
    second_order_.push_back({size_, size, 1, Vector::Unit(size, 0)});
    size_ += size;
  }
}

void Cones::push_inside(Vector& v) const {
  auto linear = v.segment(zeros_, positives_);
  double margin = positives_ > 0 ? linear.minCoeff() : kInfinity;
  double total = linear.cwiseMax(0).sum();
  for (const SecondOrder& cone : second_order_) {
    const double own = v[cone.start] - v.segment(cone.start + 1, cone.size - 1).norm();
    margin = std::min(margin, own);
    total += std::max(own, 0.0);
  }
  const double target = std::max(1.0, 0.1 * total / double(std::max<Index>(degree(), 1)));
  // Two additions: the target would be lost in rounding beside a huge violation.
  for (const double shift :
       {std::max(-margin, 0.0), std::max(target - std::max(margin, 0.0), 0.0)}) {
    linear.array() += shift;
    for (const SecondOrder& cone : second_order_) v[cone.start] += shift;
  }
}

bool Cones::rescale(const Vector& s, const Vector& z) {
  stiffness_.tail(positives_) =
      z.segment(zeros_, positives_).cwiseQuotient(s.segment(zeros_, positives_));
  for (SecondOrder& cone : second_order_) {
    const auto own_s = s.segment(cone.start, cone.size), own_z = z.segment(cone.start, cone.size);
    const double s_size = std::sqrt(determinant(own_s)), z_size = std::sqrt(determinant(own_z));
    if (!(s_size > 0 && z_size > 0)) return false;
    const double gamma = std::sqrt(0.5 * (1 + own_s.dot(own_z) / (s_size * z_size)));
    cone.eta = std::sqrt(s_size / z_size);
    cone.w = (own_s / s_size - own_z / z_size) / (2 * gamma);
    cone.w[0] = std::sqrt(1 + cone.w.tail(cone.size - 1).squaredNorm());
  }
  return all_finite(stiffness_);
}

Vector Cones::add_w_squared(Vector v, const Vector& dz) const {
  v.segment(zeros_, positives_) +=
      dz.segment(zeros_, positives_).cwiseQuotient(stiffness_.tail(positives_));
  for (const SecondOrder& cone : second_order_) {
    auto own = v.segment(cone.start, cone.size);
    const double along = 2 * cone.w[0] * own[0] - cone.w.dot(own) +
                         cone.eta * cone.eta * cone.w.dot(dz.segment(cone.start, cone.size));
    own = cone.w * (-along / cone.w.squaredNorm());
    own[0] = -own[0];
  }
  return v;
}

double Cones::w_norm_squared(const Vector& v) const {
  double total =
      v.segment(zeros_, positives_).cwiseAbs2().cwiseQuotient(stiffness_.tail(positives_)).sum();
  for (const SecondOrder& cone : second_order_) {
    total += times_w(cone, v.segment(cone.start, cone.size), 1).squaredNorm();
  }
  return total;
}

Vector Cones::corrector(const Vector& s, const Vector& z, const Vector& ds, const Vector& dz,
                        double target) const {
  const auto linear = [&](const Vector& v) { return v.segment(zeros_, positives_).array(); };
  Vector result = s;
  result.segment(zeros_, positives_).array() += (linear(ds) * linear(dz) - target) / linear(z);
  for (const SecondOrder& cone : second_order_) {
    const auto own = [&](const Vector& v) { return v.segment(cone.start, cone.size); };
    const Vector lambda = times_w(cone, own(z), 1);
    const Vector a = times_w(cone, own(ds), -1), b = times_w(cone, own(dz), 1);
    // The Jordan product of a and b, less the target, divided by lambda.
    Vector v = a[0] * b + b[0] * a;
    v[0] = a.dot(b) - target;
    const double head = (2 * lambda[0] * v[0] - lambda.dot(v)) / determinant(lambda);
    v = (v - head * lambda) / lambda[0];
    v[0] = head;
    result.segment(cone.start, cone.size) += times_w(cone, v, 1);
  }
  return result;
}

double Cones::longest_step(const Vector& v, const Vector& dv) const {
  double decay = 0;
  if (positives_ > 0) {
    decay = -dv.segment(zeros_, positives_).cwiseQuotient(v.segment(zeros_, positives_)).minCoeff();
  }
  for (const SecondOrder& cone : second_order_) {
    // The step is mapped by the cone's automorphism that takes v to (1, 0, ..., 0).
    const Index tail = cone.size - 1;
    const double size = std::sqrt(determinant(v.segment(cone.start, cone.size)));
    const Vector unit = v.segment(cone.start, cone.size) / size;
    const auto step = dv.segment(cone.start, cone.size);
    const double head = unit[0] * step[0] - unit.tail(tail).dot(step.tail(tail));
    const double factor = (head + step[0]) / (unit[0] + 1);
    decay = std::max(decay, ((step.tail(tail) - factor * unit.tail(tail)).norm() - head) / size);
  }
  return decay > 0 ? 1 / decay : kInfinity;
}

}  // namespace seawall
