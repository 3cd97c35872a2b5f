#include "engine/opening.hpp"

#include "engine/first_guess.hpp"
#include "engine/smoothing.hpp"

namespace seawall {

Vector open_search(Search& search, const Start* start) {
  Vector x = start ? search.region.clip(start->x) : even_portfolio(search);
  Smoother smoother(search, start ? x : typical_holding(search, x));
  if (start) {
    search.screen.open_around(x, start->free);
  } else if (search.screen.is_active() ||
             (search.structure.suits_simplex() && smoother.is_idle())) {
    smoother.model_smallest_samples(x);
    x = first_guess(search, -search.price(x, nullptr).rising);
  }
  if (start && start->is_close) return x;
  x = smoother.approach(std::move(x), start != nullptr);

  // A table that is held elsewhere has been stood in for by a sample so far.
  bool fetched = false;
  search.for_each_term([&](Term& term) { fetched |= term.leave_sample(x); });
  return fetched ? Smoother(search, x).approach(x, true) : x;
}

}  // namespace seawall
