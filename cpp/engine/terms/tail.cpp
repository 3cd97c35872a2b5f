#include "engine/terms/tail.hpp"

#include <algorithm>
#include <cmath>

#include "engine/tolerances.hpp"
#include "linalg/linalg.hpp"

namespace seawall {
namespace {

// Below this many entries a pass is too cheap for a watch list to repay its making.
constexpr double kWatchedFrom = 400'000;
// The simplex method takes a table of up to this many rows as it is. Under a limit it takes more,
// since smoothing there needs cones.
constexpr Index kShortTable = 600, kShortTableInRow = 1400;
// A relaxation that errs by this share of the scale had too narrow a band.
constexpr double kAstray = 2e-3;
constexpr Index kMostWidening = 2;
// With more weights than this, a pivot's pass over the band is no longer cheap.
constexpr Index kMostPivoted = 60;

}  // namespace

Tail::Tail(std::shared_ptr<Scenarios> scenarios, double beta, Vector probabilities, Vector origin)
    : scenarios_(std::move(scenarios)),
      beta_(beta),
      probabilities_(std::move(probabilities)),
      origin_(std::move(origin)),
      caps_(tail_caps(beta, probabilities_, count())) {}

Size Tail::size_in(const Vector& units) {
  units_ = units;
  return {0.5 * scenarios_->typical_entry(units)};
}

bool Tail::is_short() const { return count() <= (stands_in_row_ ? kShortTableInRow : kShortTable); }

void Tail::survey(Place place, Structure& structure) const {
  // A worst loss is a maximum of rows, and needs no hinge.
  structure.long_tails_in_rows |=
      place != Place::kObjective && beta_ < 1 && count() > kShortTableInRow;
  stands_in_row_ = place != Place::kObjective;
  structure.has_large_table |= !is_short();
}

bool Tail::pivots(const Vector& x, const Structure& structure) const {
  return structure.suits_simplex() && freedom(x) < kMostPivoted;
}

Index Tail::band_size(const Vector& x, const Structure& structure) const {
  const double active = double(freedom(x));
  const double size = std::max(
      {std::min(8 * active, 1.5 * active + 700), 0.4 * std::sqrt(double(count()) * active), 40.0});
  return Index(pivots(x, structure) ? std::max(2 * size, std::min(3 * size, 2700 / active)) : size);
}

bool Tail::fits_whole(const Vector& x, const Structure& structure) const {
  return (structure.suits_simplex() && is_short()) || count() <= 2 * band_size(x, structure);
}

const TailWeights& Tail::exact(const Vector& x) {
  if (!is_known(whole_.x, x)) {
    whole_.x.resize(0);
    scenarios_->losses(x - origin_, scenarios_->all(), whole_.losses);
    whole_.tail = exact_tail(whole_.losses, caps_of(caps_));
    whole_.x = x;
  }
  return whole_.tail;
}

std::pair<const Vector&, const TailWeights&> Tail::look(const Vector& x) {
  if (watched_.empty()) return {whole_.losses, exact(x)};
  if (!is_known(glance_.x, x)) {
    scenarios_->losses(x - origin_, watch_list(), glance_.losses);
    glance_.tail = exact_tail(glance_.losses, caps_of(watched_caps_));
    glance_.x = x;
  }
  return {glance_.losses, glance_.tail};
}

Vector Tail::watch(const Vector& x, const Structure& structure) {
  watched_.clear();
  glance_.x.resize(0);
  Vector losses;
  if (double(count()) * double(x.size()) < kWatchedFrom || scenarios_->has_cheap_passes(x)) {
    scenarios_->losses(x - origin_, scenarios_->all(), losses);
    return losses;
  }
  const TailWeights& tail = exact(x);
  const double size = double(tail.rows.size() + 2 * band_size(x, structure)) +
                      8 * std::sqrt(double(count()) * double(freedom(x)));
  if (size >= 0.6 * double(count())) return whole_.losses;
  watched_ = nearest_rows(whole_.losses, scenarios_->norms(), tail.threshold, Index(size));
  const auto rows = Indices::Map(watched_.data(), Index(watched_.size()));
  watched_caps_ = caps_.size() == 1 ? caps_ : gathered(caps_, rows);
  return gathered(whole_.losses, rows);
}

// The watch list that smoothing left serves the first relaxation.
void Tail::begin(const Vector& x, const Structure& structure) {
  if (groups_) watched_.clear();
  structure_ = structure;
  anchor_ = x;
  widening_ = 1;
  groups_.emplace(*scenarios_, caps_, fits_whole(x, structure));
  split(x, band_size(x, structure));
}

bool Tail::split(const Vector& x, Index band_size) {
  const auto [losses, tail] = look(x);
  var_ = tail.threshold;
  return groups_->split(watch_list(), losses, caps_of(watched_caps()), var_, band_size);
}

bool Tail::refine(const Vector& x, const Step* step, bool thorough) {
  if (groups_->is_whole()) return false;
  const double value = thorough ? exact(x).value : look(x).second.value;
  double assumed = exact_tail(groups_->losses(x - origin_), caps_of(groups_->caps())).value;
  if (step) assumed = std::max(assumed, step->allowance(this));
  if (value <= assumed + kExactRelaxation * std::max(scale(), std::abs(value))) return false;
  if (thorough) watched_.clear();
  if (value < assumed + kAstray * scale() || widening_ >= kMostWidening) {
    return split(x, band_size(x, structure_));
  }
  // The band was too narrow to hold the solution, which ran far from the smoothed optimum.
  const bool changed = split(x, freedom(x));
  widening_ *= 2;
  return split(anchor_, widening_ * band_size(anchor_, structure_)) || changed;
}

// The CVaR is the least of t + the sum of caps max(loss - t, 0) (Rockafellar and Uryasev, 2000).
Support Tail::lower(Program& program, Row& row, double weight) {
  if (model) {
    model->lower(program, row, weight);
    return tangent_support();
  }
  const auto with = [this](const Vector& x, const VectorIn& multipliers, double share,
                           Minorant& total) {
    add_slope(x, groups_->slope(as_distribution(multipliers, groups_->caps())), share, total);
  };
  if (const Index size = groups_->caps().size(); groups_->caps().minCoeff() >= 1) {
    const Index first = program.require_below_level(
        groups_->loss_slopes(), groups_->losses(-origin_), {}, unit(), row, weight);
    program.allow({this, row.auxiliary.back().first, -1});
    return [=](const Vector& x, const Step& step, double share, Minorant& total) {
      with(x, step.multipliers.segment(first, size), share, total);
    };
  }
  // Of the equal thresholds at x, the one on which the last program ended is not known.
  if (groups_->is_whole()) var_ = exact(program.x).threshold;
  const Index threshold = program.add_variable(unit(), var_);
  row.add(threshold, weight);
  const Index number =
      program.add_epigraph(groups_->hinges(program, origin_, threshold), unit(), row, weight);
  program.allow({this, threshold, program.bound_of(number)});
  return [=](const Vector& x, const Step& step, double share, Minorant& total) {
    with(x, step.duals[number].slopes, share, total);
  };
}

void Tail::add_tangent(const Vector& x, double weight, Minorant& total) {
  if (model) return add_slope(x, model->gradient(), weight, total);
  const TailWeights& tail = exact(x);
  add_slope(x, -scenarios_->weighted_sum(listed(tail.rows), tail.weights.data()), weight, total);
}

void Tail::add_slope(const Vector& x, const Vector& slope, double weight, Minorant& total) const {
  total.add(weight, slope.dot(x - origin_), slope);
}

bool has_smoothed_tail(Term& term) {
  bool found = false;
  auto visit = [&](Term& part) {
    const Tail* tail = dynamic_cast<Tail*>(&part);
    found |= tail && tail->model;
  };
  walk(term, visit);
  return found;
}

}  // namespace seawall
