// The engine's problems, solves and games.
#include "bindings/bindings.hpp"
#include "engine/game.hpp"
#include "engine/rounds.hpp"

namespace seawall {
namespace {

using CapList = std::vector<std::pair<TermPtr, double>>;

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
  for (const auto& [term, level] : caps) problem.caps.push_back({term, level});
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

// What one solve leaves for the next.
struct Solver {
  Simplex simplex;
  Indices free;
};

Outcome bound_minimize(Solver& solver, TermPtr objective, const CapList& caps, const Region& region,
                       const std::optional<VectorIn>& holdings, const std::optional<VectorIn>& near,
                       bool is_close, double tol, double epsilon, double seconds,
                       const py::object& observer) {
  require(!near || near->size() == region.size(), "need a start for each asset");
  const Problem problem = make_problem(std::move(objective), caps, region, holdings);
  const Settings settings = make_settings(tol, epsilon, observer);
  const py::gil_scoped_release release;
  Stop stop = interruptible(seconds);
  Search search(problem, settings, solver.simplex, stop, Units(problem));
  if (!near) solver.simplex = {};
  if (!near || (solver.free.array() >= region.size()).any()) solver.free.resize(0);
  const Start start{near ? Vector(*near) : Vector(), solver.free, is_close};
  Outcome outcome = minimize(search, near ? &start : nullptr);
  solver.free = outcome.free;
  return outcome;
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

const char* verdict_name(const Outcome& outcome) {
  constexpr const char* kNames[] = {"optimal",   "smoothed",   "infeasible",
                                    "unbounded", "time_limit", "stalled"};
  return kNames[static_cast<int>(outcome.verdict)];
}

const Registration engine_bindings([](py::module_& module) {
  py::class_<Region>(module, "Region").def(py::init(&make_region));
  py::class_<Outcome>(module, "Outcome")
      .def_property_readonly("status", &verdict_name)
      .def_property_readonly("x",
                             [](const Outcome& self) -> py::object {
                               if (self.x.size() == 0) return py::none();
                               return py::array_t<double>(self.x.size(), self.x.data());
                             })
      .def_readonly("objective", &Outcome::objective)
      .def_readonly("lower_bound", &Outcome::lower_bound)
      .def_readonly("scale", &Outcome::scale)
      .def_readonly("rounds", &Outcome::rounds)
      .def_readonly("failure", &Outcome::failure);
  py::class_<Solver>(module, "Solver").def(py::init<>()).def("minimize", &bound_minimize);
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
      .def("outcome", [](const Match& self) { return self.search.conclude(); });
});

}  // namespace
}  // namespace seawall
