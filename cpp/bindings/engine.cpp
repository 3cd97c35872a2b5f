// The engine's problems, solves and games.
#include "bindings/bindings.hpp"
#include "cvar/scenarios.hpp"
#include "engine/branching/brancher.hpp"
#include "engine/game.hpp"
#include "engine/rounds.hpp"
#include "engine/terms/explained.hpp"
#include "engine/terms/linear.hpp"

namespace seawall {
namespace {

// Each has its name first.
using CapList = std::vector<std::tuple<py::handle, TermPtr, double>>;

Region make_region(const VectorIn& lower, const VectorIn& upper, const RowMatrixIn& rows,
                   const VectorIn& row_lower, const VectorIn& row_upper) {
  require(lower.size() > 0 && upper.size() == lower.size() && rows.cols() == lower.size() &&
              row_lower.size() == rows.rows() && row_upper.size() == rows.rows(),
          "the shapes of a region's arrays disagree");
  return {lower, upper, rows, row_lower, row_upper};
}

Problem make_problem(TermPtr objective, const CapList& caps, const Region& region,
                     const std::optional<VectorIn>& holdings) {
  require(!holdings || holdings->size() == region.size(), "need a holding for each asset");
  Problem problem{std::move(objective), {}, &region, holdings ? Vector(*holdings) : Vector()};
  for (const auto& [name, term, level] : caps) problem.caps.push_back({term, level});
  return problem;
}

Settings make_settings(double tol, double epsilon, const py::object& observer) {
  if (observer.is_none()) return {tol, epsilon, {}};
  return {tol, epsilon, [own = keep(observer)](const Round& round) {
            const py::gil_scoped_acquire gil;
            held(own)(round.number, round.stage, round.free, round.iterations, round.lower_bound,
                      round.objective, round.note);
          }};
}

const char* verdict_name(const Outcome& outcome) {
  constexpr const char* kNames[] = {"optimal",   "smoothed",   "infeasible",
                                    "unbounded", "time_limit", "stalled"};
  return kNames[static_cast<int>(outcome.verdict)];
}

py::object array_or_none(const Vector& values) {
  if (values.size() == 0) return py::none();
  return py::array_t<double>(values.size(), values.data());
}

// One tuple, since each call from Python costs a noticeable share of a small solve.
py::tuple as_tuple(const Outcome& outcome, const std::vector<double>& values = {},
                   const Vector& contributions = {}) {
  return py::make_tuple(verdict_name(outcome), array_or_none(outcome.x), outcome.objective,
                        outcome.lower_bound, outcome.rounds, outcome.scale, values, outcome.failure,
                        array_or_none(outcome.shadow_prices), array_or_none(contributions));
}

// The objective is a weighted sum. Each part's value comes back, whatever its weight, and so do the
// contributions to the part at `explained`, unless that is -1.
template <class Engine>
py::tuple bound_minimize(Engine& solver, Parts parts, CapList caps, const Region& region,
                         const std::optional<VectorIn>& holdings,
                         const std::optional<VectorIn>& near, bool is_close, double tol,
                         double epsilon, double seconds, const py::object& observer,
                         Index explained) {
  require(explained < Index(parts.size()), "there is no such part");
  require(!near || near->size() == region.size(), "need a start for each asset");
  // A tree's last multipliers are those of some other node.
  if (std::is_same_v<Engine, Solver> && explained >= 0) {
    const TermPtr plain = parts[explained].second;
    parts[explained].second = make_explained(plain);
    for (auto& [name, term, level] : caps) term = term == plain ? parts[explained].second : term;
  }
  const Problem problem = make_problem(make_sum(parts, 0), caps, region, holdings);
  const Settings settings = make_settings(tol, epsilon, observer);
  Outcome outcome;
  std::vector<double> values;
  Vector contributions;
  {
    const OutOfPython release;
    Stop stop = interruptible(seconds);
    outcome = solver.minimize(problem, settings, near ? Vector(*near) : Vector(), is_close, stop);
    // Bad data is a likelier cause of failure than any that the verdict names.
    auto check = [](Term& term) {
      if (term.scenarios()) term.scenarios()->norms();
    };
    for_each_term(problem, check);
    const bool has_point = outcome.x.size() > 0 && outcome.verdict != Verdict::kUnbounded;
    for (const auto& [weight, term] : parts) {
      if (weight == 0) walk(*term, check);
      if (has_point) values.push_back(term->value(outcome.x));
    }
    if (explained >= 0 && outcome.verdict == Verdict::kOptimal) {
      contributions = parts[explained].second->contributions(outcome.x);
    }
  }
  return as_tuple(outcome, values, contributions);
}

// It owns what a game refers to.
struct Match {
  Match(Problem given, Settings chosen, double seconds, const Vector& anchor, double length,
        double averaging)
      : problem(std::move(given)),
        settings(std::move(chosen)),
        stop(interruptible(seconds)),
        search(problem, settings, simplex, stop, Units(problem, length)),
        game(search, anchor, averaging) {}

  Problem problem;
  Settings settings;
  Simplex simplex;
  Stop stop;
  Search search;
  Game game;
};

const Registration engine_bindings([](py::module_& module) {
  py::class_<Region>(module, "Region").def(py::init(&make_region));
  py::class_<Solver>(module, "Solver").def(py::init<>()).def("minimize", &bound_minimize<Solver>);
  py::class_<Brancher>(module, "Brancher")
      .def(py::init<>())
      .def("add_rule", &Brancher::add_rule)
      .def("minimize", &bound_minimize<Brancher>);
  py::class_<Match>(module, "Game")
      .def(py::init([](TermPtr objective, const CapList& caps, const Region& region,
                       const VectorIn& anchor, double length, double averaging, double tol,
                       double seconds, const py::object& observer) {
             require(anchor.size() == region.size(), "need an anchor for each asset");
             return std::make_unique<Match>(make_problem(std::move(objective), caps, region, {}),
                                            make_settings(tol, 0, observer), seconds, anchor,
                                            length, averaging);
           }),
           py::keep_alive<1, 4>())
      .def(
          "play", [](Match& self) { return self.game.play(); }, WithoutGil())
      .def("outcome", [](const Match& self) { return as_tuple(self.search.conclude()); });
});

}  // namespace
}  // namespace seawall
