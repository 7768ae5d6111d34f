#include <algorithm>
#include <cmath>
#include <numeric>

#include "chaos/slices.hpp"
#include "epiuq/chaos/distribution.hpp"
#include "epiuq/numerics/normal.hpp"

namespace epiuq::chaos {
namespace {

constexpr int kMostPasses = 40;
constexpr double kLeastTail = 1e-9;

double score_of(double probability) {
  return normal_quantile(std::clamp(probability, 1e-15, 1 - 1e-15));
}

// Looks for two marks, close together, whose probabilities lie on either side of the one sought.
// In the normal score of the probability, the mark is then nearly linear.
struct Search {
  double probability;
  double goal;
  double mark;
  double reach;  // Half the distance between the two marks.
  double lower = -kInfinity;
  double upper = kInfinity;
  double error = kNaN;  // Of the mark, once it is found.

  void learn(const Replicates& left, const Replicates& right, double closeness) {
    const std::array marks{mark - reach, mark + reach};
    const std::array scores{score_of(left.mean()), score_of(right.mean())};
    const double rise = scores[1] - scores[0];
    const double share = (goal - scores[0]) / rise;
    if (share > -0.25 && share < 1.25 && rise < 2 * closeness) {
      Replicates there;
      for (std::size_t k = 0; k < kReplicates; ++k)
        there.values[k] = left.values[k] + share * (right.values[k] - left.values[k]);
      mark = marks[0] + 2 * reach * share;
      error = 2 * reach * there.error() / (right.mean() - left.mean());
      return;
    }
    for (std::size_t side = 0; side < 2; ++side) {
      if (scores[side] < goal) lower = std::max(lower, marks[side]);
      if (scores[side] >= goal) upper = std::min(upper, marks[side]);
    }
    const bool bounded = std::isfinite(upper - lower);
    const double secant = marks[0] + 2 * reach * std::clamp(share, -100.0, 100.0);
    if (rise > 0 && secant > lower && secant < upper) {
      mark = secant;
      reach *= std::min(closeness / rise, 4.0);
    } else {
      mark = bounded ? (lower + upper) / 2 : mark + (scores[0] < goal ? 12 : -12) * reach;
      reach *= 2;
    }
    if (bounded) reach = std::min(reach, (upper - lower) / 4);
  }
};

// Returns false if a search has failed, as it does at an atom.
bool run_searches(const Pieces& pieces, std::vector<Search>& searches, double closeness) {
  for (Search& search : searches)
    search = {search.probability, search.goal, search.mark, search.reach};
  for (int pass = 0; pass < kMostPasses; ++pass) {
    std::vector<double> marks;
    for (const Search& search : searches)
      if (std::isnan(search.error))
        marks.insert(marks.end(), {search.mark - search.reach, search.mark + search.reach});
    if (marks.empty()) return true;
    if (!std::ranges::all_of(marks, [](double mark) { return std::isfinite(mark); })) return false;
    std::ranges::sort(marks);
    const std::vector<Replicates> masses = pieces.below(marks);
    const auto mass_at = [&](double mark) {
      return masses[std::ranges::lower_bound(marks, mark) - marks.begin()];
    };
    for (Search& search : searches)
      if (std::isnan(search.error))
        search.learn(mass_at(search.mark - search.reach), mass_at(search.mark + search.reach),
                     closeness);
  }
  return false;
}

}  // namespace

std::vector<std::vector<Estimate>> quantiles(
    const Experiment& experiment, const std::vector<std::vector<double>>& probabilities) {
  if (probabilities.size() != experiment.columns())
    throw std::invalid_argument("each column needs a list of probabilities");
  double tail = 0.1;
  for (const auto& own : probabilities)
    for (const double probability : own)
      tail = std::max(std::min({tail, probability, 1 - probability}), kLeastTail);
  const double tolerance = experiment.tolerance();
  const double depth = -normal_quantile(tail);
  const double closeness = std::min(0.1, std::sqrt(2 * tolerance));
  const Slicing slicing{.grain = 0.4 * tolerance * normal_pdf(depth),
                        .reach = -normal_quantile(0.3 * tolerance * tail),
                        .first_lines = 16,
                        .largest_family = 256,
                        .densest = normal_pdf(depth)};
  std::vector<std::vector<Estimate>> results(probabilities.size());
  std::vector<std::vector<Search>> searches(probabilities.size());
  slice(experiment, slicing, [&](std::size_t column, Pieces& pieces, bool) {
    for (std::size_t k = searches[column].size(); k < probabilities[column].size(); ++k) {
      const double goal = score_of(probabilities[column][k]);
      searches[column].push_back({probabilities[column][k], goal,
                                  pieces.centre + 0.9 * goal * pieces.spread,
                                  closeness * pieces.spread / 2});
    }
    results[column].assign(searches[column].size(), {kNaN, kNaN, false});
    if (!(pieces.spread > 0) || pieces.share_of(Speck::Kind::flat) > 0.01 ||
        !run_searches(pieces, searches[column], closeness))
      return 0.0;
    const Ruler& ruler = pieces.ruler;
    const double spread = ruler.value(pieces.centre + 1.4 * pieces.spread) -
                          ruler.value(pieces.centre - 1.4 * pieces.spread);
    double worst = 0;
    for (std::size_t k = 0; k < searches[column].size(); ++k) {
      const Search& search = searches[column][k];
      const double x = ruler.value(search.mark);
      const bool seen = std::min(search.probability, 1 - search.probability) >= 0.99 * kLeastTail;
      const double error = seen ? search.error / ruler.slope(x) : kInfinity;
      const double size =
          std::min(std::abs(x), std::max(spread, std::abs(x - ruler.value(pieces.centre))));
      const double allowed = tolerance * size + 1e-13 * experiment.population();
      results[column][k] = {x, error, error <= allowed};
      if (seen) worst = std::max(worst, error / allowed);
    }
    return worst;
  });
  return results;
}

}  // namespace epiuq::chaos
