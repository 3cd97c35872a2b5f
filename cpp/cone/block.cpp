#include "cone/block.hpp"

#include "linalg/linalg.hpp"

namespace seawall {
namespace {

bool is_square(Shape shape) {
  return shape == Shape::kHingeSquares || shape == Shape::kSquaredNorm;
}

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
  return epigraph.b.size() + (is_square(epigraph.shape) ? 2 : 1);
}

// A square |u|^2 <= v is the cone |((v - 1)/2, u)| <= (v + 1)/2.
Block::Block(const Epigraph& epigraph, Place place)
    : epigraph_(epigraph),
      place_(place),
      rows_(epigraph.b.size()),
      head_(has_cone() ? place.cone_start : place.positives + rows_),
      head_rows_(is_square(epigraph.shape) ? 2 : 1),
      body_(head_ + head_rows_),
      head_slope_(is_square(epigraph.shape) ? -0.5 : -1) {
  if (!is_hinge()) {
    gram_.setZero(epigraph.columns.size(), epigraph.columns.size());
    add_gram(epigraph.A, Vector::Ones(rows_), gram_);
  }
}

Vector Block::times_a(const Vector& x) const {
  Vector own = x(epigraph_.columns);
  return epigraph_.A.cols() == 0 && is_hinge() ? own : product(epigraph_.A, own);
}

void Block::add_a_transposed(const VectorIn& v, double scale, VectorOut result) const {
  const Vector own =
      epigraph_.A.cols() == 0 && is_hinge() ? Vector(v) : transposed_product(epigraph_.A, v);
  for (Index j = 0; j < own.size(); ++j) result[epigraph_.columns[j]] += scale * own[j];
}

// The columns ascend, so a lower triangle lands in the lower triangle.
void Block::add_to_hessian(const Matrix& local, double scale, Matrix& H) const {
  const Indices& columns = epigraph_.columns;
  const Index size = columns.size();
  Index run = 0;
  while (run < size && columns[run] == run) ++run;
  for (Index j = 0; j < size; ++j) {
    if (j < run) H.col(j).segment(j, run - j) += scale * local.col(j).segment(j, run - j);
    for (Index i = std::max(j, run); i < size; ++i)
      H(columns[i], columns[j]) += scale * local(i, j);
  }
}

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
    result.segment(body_, rows_) = -times_a(x);
    return;
  }
  const auto t = x.segment(place_.variables, rows_);
  result.segment(place_.positives, rows_) = times_a(x) - t;
  result.segment(body_, rows_) = -t;
  if (!has_cone()) result[head_] += epigraph_.weights.dot(t);
}

void Block::add_transposed(const Vector& z, Vector& result) const {
  result[epigraph_.bound] += head_slope_ * z.segment(head_, head_rows_).sum();
  if (!is_hinge()) {
    add_a_transposed(z.segment(body_, rows_), -1, result);
    return;
  }
  add_a_transposed(z.segment(place_.positives, rows_), 1, result);
  auto t = result.segment(place_.variables, rows_);
  t -= z.segment(place_.positives, rows_) + z.segment(body_, rows_);
  if (!has_cone()) t += z[head_] * epigraph_.weights;
}

// For a second-order cone W^-2 = (2 Jw w'J - J) / eta^2: the rank-one part is the coupling row.
double Block::condense(const Cones& cones, Matrix& H, VectorOut coupling) {
  double softness;
  if (has_cone()) {
    const Cones::SecondOrder& cone = cones.second_order(place_.cone);
    cone_stiffness_ = 1 / (cone.eta * cone.eta);
    softness = 0.5 / cone_stiffness_;
    head_coupling_ = cone.w.head(head_rows_);
    if (head_rows_ == 2) head_coupling_[1] = -head_coupling_[1];
    body_coupling_ = cone.w.tail(rows_);
    body_stiffness_.setConstant(rows_, cone_stiffness_);
    if (head_rows_ == 1) H(epigraph_.bound, epigraph_.bound) -= cone_stiffness_;
  } else {
    softness = 1 / cones.stiffness(head_, 1)[0];
    head_coupling_.setOnes(1);
    body_coupling_ = epigraph_.weights;
    body_stiffness_ = cones.stiffness(body_, rows_);
  }
  coupling.setZero();
  coupling[epigraph_.bound] = head_slope_ * head_coupling_.sum();
  if (!is_hinge()) {
    add_to_hessian(gram_, cone_stiffness_, H);
    add_a_transposed(body_coupling_, 1, coupling);
    return softness;
  }
  const auto hinge_stiffness = cones.stiffness(place_.positives, rows_);
  inverse_total_ = (hinge_stiffness + body_stiffness_).cwiseInverse();
  share_ = hinge_stiffness.cwiseProduct(inverse_total_);
  curvature_ = share_.cwiseProduct(body_stiffness_);
  if (epigraph_.A.cols() == 0) {
    for (Index i = 0; i < rows_; ++i) diagonal_entry(H, epigraph_.columns[i]) += curvature_[i];
  } else {
    gram_.setZero(epigraph_.columns.size(), epigraph_.columns.size());
    add_gram(epigraph_.A, curvature_, gram_);
    add_to_hessian(gram_, 1, H);
  }
  add_a_transposed(share_.cwiseProduct(body_coupling_), 1, coupling);
  return softness + body_coupling_.cwiseAbs2().dot(inverse_total_);
}

double Block::reduce(const Vector& rx, const Vector& rz, VectorOut shared) {
  const auto body = rz.segment(body_, rows_);
  double right_side = head_coupling_.dot(rz.segment(head_, head_rows_));
  if (has_cone()) {
    right_side -= body_coupling_.dot(body);
    for (Index row = 0; row < head_rows_; ++row) {
      shared[epigraph_.bound] -= cone_stiffness_ * head_slope_ * head_sign(row) * rz[head_ + row];
    }
  }
  if (!is_hinge()) {
    add_a_transposed(body, -cone_stiffness_, shared);
    return right_side;
  }
  const auto own = rx.segment(place_.variables, rows_), hinge = rz.segment(place_.positives, rows_);
  t_offset_ = (own - body_stiffness_.cwiseProduct(body)).cwiseProduct(inverse_total_) -
              share_.cwiseProduct(hinge);
  z_offset_ = -share_.cwiseProduct(own) - curvature_.cwiseProduct(hinge - body);
  add_a_transposed(z_offset_, -1, shared);
  return right_side - body_coupling_.dot(t_offset_);
}

void Block::expand(const Vector& rx, const Vector& rz, double nu, Vector& dx, Vector& dz) const {
  for (Index row = 0; row < head_rows_; ++row) {
    const double miss = head_slope_ * dx[epigraph_.bound] - rz[head_ + row];
    dz[head_ + row] = head_coupling_[row] * nu - cone_stiffness_ * head_sign(row) * miss;
  }
  const Vector change = times_a(dx);
  auto body = dz.segment(body_, rows_);
  if (!is_hinge()) {
    body = -nu * body_coupling_ - cone_stiffness_ * (change + rz.segment(body_, rows_));
    return;
  }
  auto hinge = dz.segment(place_.positives, rows_);
  hinge = curvature_.cwiseProduct(change) + nu * share_.cwiseProduct(body_coupling_) + z_offset_;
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
