#include "engine/interior/conic_form.hpp"

#include <cmath>

#include "linalg/linalg.hpp"

namespace seawall {

void ConicForm::sort_limits() {
  const Polyhedron& region = program_.region;
  for (Index k = 0; k < region.size(); ++k) {
    if (region.lower[k] == region.upper[k]) dense_.push_back({k, 1});
  }
  equalities_ = Index(dense_.size());
  for (Index k = 0; k < region.size(); ++k) {
    if (region.lower[k] == region.upper[k]) continue;
    auto& list = k < region.rows() ? dense_ : bounds_;
    if (std::isfinite(region.lower[k])) list.push_back({k, -1});
    if (std::isfinite(region.upper[k])) list.push_back({k, 1});
  }
}

ConicForm::ConicForm(const ConeProgram& program)
    : program_(program),
      shared_(program.q.size()),
      system_(has_cheap_structure(program) ? make_arrow_system(program)
                                           : make_dense_system(program)) {
  const Polyhedron& region = program.region;
  const std::vector<Epigraph>& epigraphs = program.epigraphs;
  sort_limits();
  const Index dense = Index(dense_.size());
  Block::Place place{shared_, dense + Index(bounds_.size()), 0, 0};
  place.cone_start = place.positives;
  for (const Epigraph& epigraph : epigraphs) place.cone_start += Block::positives(epigraph);
  std::vector<Index> cone_sizes;
  for (const Epigraph& epigraph : epigraphs) {
    blocks_.emplace_back(epigraph, Index(blocks_.size()), place);
    place.variables += Block::private_variables(epigraph);
    place.positives += Block::positives(epigraph);
    if (const Index size = Block::cone_size(epigraph); size > 0) {
      cone_sizes.push_back(size);
      place.cone_start += size;
      ++place.cone;
    }
  }
  cones_ = Cones(equalities_, place.positives - equalities_, cone_sizes);

  q_.setZero(place.variables);
  q_.head(shared_) = program.q;
  h_.setZero(cones_.size());
  Index slack = 0;
  for (const auto* list : {&dense_, &bounds_}) {
    for (const auto& [k, side] : *list) h_[slack++] = side > 0 ? region.upper[k] : -region.lower[k];
  }
  for (const Block& block : blocks_) block.write_limits(h_);
  rows_.setZero(dense + Index(blocks_.size()), shared_);
  for (Index i = 0; i < dense; ++i) {
    const auto [k, side] = dense_[i];
    if (k < region.rows()) {
      rows_.row(i) = side * region.A.row(k);
    } else {
      rows_(i, k - region.rows()) = side;
    }
  }
}

Vector ConicForm::times_p(const Vector& x) const {
  Vector result = Vector::Zero(x.size());
  program_.P.add_product(x, result);
  return result;
}

Vector ConicForm::times_g(const Vector& x) const {
  Index slack = Index(dense_.size());
  Vector result(h_.size());
  result.head(slack) = product(rows_.topRows(slack), x.head(shared_));
  for (const auto& [k, side] : bounds_) result[slack++] = side * x[k - program_.region.rows()];
  for (const Block& block : blocks_) block.write_product(x, result);
  return result;
}

Vector ConicForm::times_g_transposed(const Vector& z) const {
  Index slack = Index(dense_.size());
  Vector result = Vector::Zero(q_.size());
  add_transposed_product(rows_.topRows(slack), z.head(slack), result.head(shared_));
  for (const auto& [k, side] : bounds_) result[k - program_.region.rows()] += side * z[slack++];
  for (const Block& block : blocks_) block.add_transposed(z, result);
  return result;
}

bool ConicForm::factor(double barrier) {
  Index row = Index(dense_.size());
  system_->reset();
  Vector softness(rows_.rows());
  softness.head(row) = cones_.stiffness(0, row).cwiseInverse();
  softness.head(equalities_).setZero();
  const auto stiffness = cones_.stiffness(row, Index(bounds_.size()));
  for (Index i = 0; i < stiffness.size(); ++i) {
    system_->add_diagonal(bounds_[i].index - program_.region.rows(), stiffness[i]);
  }
  for (Block& block : blocks_) {
    softness[row] = block.condense(cones_, *system_, rows_.row(row).transpose());
    ++row;
  }
  return system_->factor(rows_, softness, equalities_, barrier);
}

ConicForm::Step ConicForm::solve(const Vector& rx, const Vector& rz) {
  const Index dense = Index(dense_.size()), offset = program_.region.rows();
  const auto stiffness = cones_.stiffness(dense, Index(bounds_.size()));
  Step step{rx, Vector(rz.size())};
  Vector nu(rows_.rows());
  nu.head(dense) = rz.head(dense);
  for (Index i = 0; i < stiffness.size(); ++i) {
    step.x[bounds_[i].index - offset] += bounds_[i].side * stiffness[i] * rz[dense + i];
  }
  for (size_t i = 0; i < blocks_.size(); ++i)
    nu[dense + i] = blocks_[i].reduce(rx, rz, *system_, step.x);

  system_->solve(step.x.head(shared_), nu);

  step.z.head(dense) = nu.head(dense);
  for (Index i = 0; i < stiffness.size(); ++i) {
    const double change = bounds_[i].side * step.x[bounds_[i].index - offset];
    step.z[dense + i] = stiffness[i] * (change - rz[dense + i]);
  }
  for (size_t i = 0; i < blocks_.size(); ++i) {
    blocks_[i].expand(rx, rz, nu[dense + i], *system_, step.x, step.z);
  }
  return step;
}

double ConicForm::refine(const Vector& rx, const Vector& rz, double goal, Step& step) {
  constexpr int kRefinements = 6;
  Step trial = step;
  double best = kInfinity;
  for (int round = 0;; ++round) {
    const Vector miss_x = rx - times_p(trial.x) - times_g_transposed(trial.z);
    const Vector miss_z = cones_.add_w_squared(rz - times_g(trial.x), trial.z);
    if (!all_finite(miss_x) || !all_finite(miss_z)) return best;
    const double error = std::max(max_abs(miss_x), max_abs(miss_z));
    const bool slow = error > 0.5 * best;
    if (error < best) {
      best = error;
      if (round > 0) step = trial;
    }
    if (best <= goal || slow || round == kRefinements) return best;
    const Step correction = solve(miss_x, miss_z);
    trial.x += correction.x;
    trial.z += correction.z;
  }
}

ConeSolution ConicForm::unpack(const Vector& x, const Vector& z) const {
  ConeSolution solution;
  solution.main.x = x.head(shared_);
  solution.main.y.setZero(program_.region.size());
  Index slack = 0;
  for (const auto* list : {&dense_, &bounds_}) {
    for (const auto& [k, side] : *list) solution.main.y[k] += side * z[slack++];
  }
  for (const Block& block : blocks_) solution.duals.push_back(block.dual(z));
  return solution;
}

}  // namespace seawall
