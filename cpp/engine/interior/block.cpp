#include "engine/interior/block.hpp"

namespace seawall {
namespace {

// The sign of a head row in J.
double head_sign(Index row) { return row == 0 ? 1 : -1; }

}  // namespace

Index Block::private_variables(const Epigraph& epigraph) {
  const bool hinge = epigraph.shape == Shape::kHingeSum || epigraph.shape == Shape::kHingeSquares;
  return hinge ? epigraph.b.size() : 0;
}

Index Block::positives(const Epigraph& epigraph) {
  const Index count = private_variables(epigraph);
  return epigraph.shape == Shape::kHingeSum ? 2 * count + 1 : count;
}

Index Block::cone_size(const Epigraph& epigraph) {
  if (epigraph.shape == Shape::kHingeSum) return 0;
  return epigraph.b.size() + (epigraph.is_square() ? 2 : 1);
}

// A square |u|^2 <= v is the cone |((v - 1)/2, u)| <= (v + 1)/2.
Block::Block(const Epigraph& epigraph, Index number, Place place)
    : epigraph_(epigraph),
      number_(number),
      place_(place),
      rows_(epigraph.b.size()),
      head_(has_cone() ? place.cone_start : place.positives + rows_),
      head_rows_(epigraph.is_square() ? 2 : 1),
      body_(head_ + head_rows_),
      head_slope_(epigraph.is_square() ? -0.5 : -1) {}

void Block::write_limits(Vector& h) const {
  if (head_rows_ == 2) h.segment(head_, 2) << 0.5, -0.5;
  if (is_hinge()) {
    h.segment(place_.positives, rows_) = -epigraph_.b;
  } else {
    h.segment(body_, rows_) = epigraph_.b;
  }
}

void Block::write_product(const Vector& x, Vector& result) const {
  result.segment(head_, head_rows_).setConstant(head_slope_ * x[epigraph_.bound]);
  if (!is_hinge()) {
    result.segment(body_, rows_) = -epigraph_.times(x);
    return;
  }
  const auto t = x.segment(place_.variables, rows_);
  result.segment(place_.positives, rows_) = epigraph_.times(x) - t;
  result.segment(body_, rows_) = -t;
  if (!has_cone()) result[head_] += epigraph_.weights.dot(t);
}

void Block::add_transposed(const Vector& z, Vector& result) const {
  result[epigraph_.bound] += head_slope_ * z.segment(head_, head_rows_).sum();
  if (!is_hinge()) {
    epigraph_.add_transposed(z.segment(body_, rows_), -1, result);
    return;
  }
  epigraph_.add_transposed(z.segment(place_.positives, rows_), 1, result);
  auto t = result.segment(place_.variables, rows_);
  t -= z.segment(place_.positives, rows_) + z.segment(body_, rows_);
  if (!has_cone()) t += z[head_] * epigraph_.weights;
}

// For a second-order cone W^-2 = (2 Jw w'J - J) / eta^2: the rank-one part is the coupling row.
double Block::condense(const Cones& cones, KktSystem& system, VectorOut coupling) {
  double softness;
  if (has_cone()) {
    const Cones::SecondOrder& cone = cones.second_order(place_.cone);
    cone_stiffness_ = 1 / (cone.eta * cone.eta);
    softness = 0.5 / cone_stiffness_;
    head_coupling_ = cone.w.head(head_rows_);
    if (head_rows_ == 2) head_coupling_[1] = -head_coupling_[1];
    body_coupling_ = cone.w.tail(rows_);
    body_stiffness_.setConstant(rows_, cone_stiffness_);
    if (head_rows_ == 1) system.add_diagonal(epigraph_.bound, -cone_stiffness_);
  } else {
    softness = 1 / cones.stiffness(head_, 1)[0];
    head_coupling_.setOnes(1);
    body_coupling_ = epigraph_.weights;
    body_stiffness_ = cones.stiffness(body_, rows_);
  }
  coupling.setZero();
  coupling[epigraph_.bound] = head_slope_ * head_coupling_.sum();
  if (!is_hinge()) {
    system.add_epigraph(number_, body_stiffness_);
    epigraph_.add_transposed(body_coupling_, 1, coupling);
    return softness;
  }
  const auto hinge_stiffness = cones.stiffness(place_.positives, rows_);
  inverse_total_ = (hinge_stiffness + body_stiffness_).cwiseInverse();
  share_ = hinge_stiffness.cwiseProduct(inverse_total_);
  curvature_ = share_.cwiseProduct(body_stiffness_);
  system.add_epigraph(number_, curvature_);
  epigraph_.add_transposed(share_.cwiseProduct(body_coupling_), 1, coupling);
  return softness + body_coupling_.cwiseAbs2().dot(inverse_total_);
}

double Block::reduce(const Vector& rx, const Vector& rz, KktSystem& system, VectorOut shared) {
  const auto body = rz.segment(body_, rows_);
  double right_side = head_coupling_.dot(rz.segment(head_, head_rows_));
  if (has_cone()) {
    right_side -= body_coupling_.dot(body);
    for (Index row = 0; row < head_rows_; ++row) {
      shared[epigraph_.bound] -= cone_stiffness_ * head_slope_ * head_sign(row) * rz[head_ + row];
    }
  }
  if (!is_hinge()) {
    system.add_pushes(number_, -cone_stiffness_ * body, shared);
    return right_side;
  }
  const auto own = rx.segment(place_.variables, rows_), hinge = rz.segment(place_.positives, rows_);
  t_offset_ = (own - body_stiffness_.cwiseProduct(body)).cwiseProduct(inverse_total_) -
              share_.cwiseProduct(hinge);
  z_offset_ = -share_.cwiseProduct(own) - curvature_.cwiseProduct(hinge - body);
  system.add_pushes(number_, -z_offset_, shared);
  return right_side - body_coupling_.dot(t_offset_);
}

void Block::expand(const Vector& rx, const Vector& rz, double nu, const KktSystem& system,
                   Vector& dx, Vector& dz) const {
  for (Index row = 0; row < head_rows_; ++row) {
    const double miss = head_slope_ * dx[epigraph_.bound] - rz[head_ + row];
    dz[head_ + row] = head_coupling_[row] * nu - cone_stiffness_ * head_sign(row) * miss;
  }
  const Vector change = epigraph_.times(dx);
  auto body = dz.segment(body_, rows_);
  if (!is_hinge()) {
    body = cone_stiffness_ * (change + rz.segment(body_, rows_));
    system.improve_pulls(number_, body);
    body = -nu * body_coupling_ - body;
    return;
  }
  auto hinge = dz.segment(place_.positives, rows_);
  hinge = curvature_.cwiseProduct(change) + z_offset_;
  system.improve_pulls(number_, hinge);
  hinge += nu * share_.cwiseProduct(body_coupling_);
  dx.segment(place_.variables, rows_) =
      t_offset_ + share_.cwiseProduct(change) - nu * body_coupling_.cwiseProduct(inverse_total_);
  body = -rx.segment(place_.variables, rows_) - hinge;
  if (!has_cone()) body += nu * body_coupling_;
}

EpigraphDual Block::dual(const Vector& z) const {
  const double multiplier = -head_slope_ * z.segment(head_, head_rows_).sum();
  if (is_hinge()) return {multiplier, z.segment(place_.positives, rows_)};
  return {multiplier, -z.segment(body_, rows_)};
}

}  // namespace seawall
