#include <algorithm>
#include <cmath>
#include <iterator>
#include <numeric>

#include "chaos/slices.hpp"
#include "epiuq/chaos/distribution.hpp"
#include "epiuq/numerics/normal.hpp"

namespace epiuq::chaos {
namespace {

constexpr int kMostPasses = 40;
constexpr double kLeastTail = 1e-9;
constexpr double kOddSteepness = 0.4;  // As a logarithm.
constexpr double kCloser = 8;
// Gauges are set for at most so many quantiles, each once it is known well enough to interpolate.
constexpr std::size_t kMostGauged = 12;

double score_of(double probability) {
  return normal_quantile(std::clamp(probability, 1e-15, 1 - 1e-15));
}

// The error of the place between two marks at which a mass is reached, as a share of their gap.
double scatter(const Replicates& left, const Replicates& right, double share) {
  Replicates there;
  for (std::size_t k = 0; k < kReplicates; ++k)
    there.values[k] = left.values[k] + share * (right.values[k] - left.values[k]);
  return there.error() / (right.mean() - left.mean());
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
  double error = kNaN;      // Of the mark, once it is found.
  double steepness = kNaN;  // Of the score there.
  std::array<double, 3> gauges{};

  void learn(const Replicates& left, const Replicates& right, double closeness) {
    const std::array marks{mark - reach, mark + reach};
    const std::array scores{score_of(left.mean()), score_of(right.mean())};
    const double rise = scores[1] - scores[0];
    const double share = (goal - scores[0]) / rise;
    if (share > -0.25 && share < 1.25 && rise < 2 * closeness) {
      mark = marks[0] + 2 * reach * share;
      steepness = rise / (2 * reach);
      error = 2 * reach * scatter(left, right, share);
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

  // Interpolates between the gauges. Returns the part of the error that more lines will not lessen.
  double read(const std::array<Replicates, 3>& masses) {
    const std::array scores{score_of(masses[0].mean()), score_of(masses[1].mean()),
                            score_of(masses[2].mean())};
    if (!(scores[0] < scores[1] && scores[1] < scores[2])) return kInfinity;
    const std::size_t left = goal < scores[1] ? 0 : 1;
    const double step = gauges[1] - gauges[0];
    const double share = (goal - scores[left]) / (scores[left + 1] - scores[left]);
    const double bend = (step / (scores[2] - scores[1]) - step / (scores[1] - scores[0])) /
                        (scores[2] - scores[0]) * (goal - scores[left]) * (goal - scores[left + 1]);
    mark = gauges[left] + step * share + bend;
    error = std::abs(bend) / 2 + scatter(masses[left], masses[left + 1], share) * step;
    return share > -1 && share < 2 ? std::abs(bend) / 2 : kInfinity;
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

// A law far steeper or flatter at a quantile than overall may have a corner between the two marks.
// With one input, nothing rounds off the corner at a fold, so `always` looks at every quantile.
bool look_closer(const Pieces& pieces, std::vector<Search>& searches, double closeness,
                 bool always) {
  std::vector<Search> closer;
  const auto is_odd = [&](const Search& search) {
    return always || std::abs(std::log(search.steepness * pieces.spread)) > kOddSteepness;
  };
  std::ranges::copy_if(searches, std::back_inserter(closer), is_odd);
  for (Search& search : closer) search.reach /= kCloser;
  if (!run_searches(pieces, closer, closeness / kCloser)) return false;
  for (auto found = closer.begin(); Search& search : searches) {
    if (!is_odd(search)) continue;
    search.mark = found->mark;
    search.error = std::max(search.error, found++->error);
  }
  return true;
}

void set_gauges(Pieces& pieces, std::vector<Search>& searches, double closeness) {
  const auto is_near = [&](const Search& search) {
    return search.error < 2.5 * closeness * pieces.spread;
  };
  if (searches.size() > kMostGauged || !std::ranges::all_of(searches, is_near)) return;
  for (Search& search : searches) {
    const double step = std::max(0.7 * search.error, search.reach / 8);
    search.gauges = {search.mark - step, search.mark, search.mark + step};
    pieces.gauges.insert(pieces.gauges.end(), search.gauges.begin(), search.gauges.end());
  }
  std::ranges::sort(pieces.gauges);
}

class QuantileFinder {
 public:
  QuantileFinder(const Experiment& experiment, const std::vector<double>& probabilities)
      : experiment_(experiment), probabilities_(probabilities) {}

  const std::vector<Estimate>& results() const { return results_; }
  // Whether a quantile has moved away from its gauges, so that the lines must be followed again.
  bool is_lost() const { return lost_; }

  double judge(Pieces& pieces, bool may_gauge) {
    const double closeness = std::min(0.1, std::sqrt(2 * experiment_.tolerance()));
    for (std::size_t k = searches_.size(); k < probabilities_.size(); ++k) {
      const double goal = score_of(probabilities_[k]);
      searches_.push_back({probabilities_[k], goal, pieces.centre + 0.9 * goal * pieces.spread,
                           closeness * pieces.spread / 2});
    }
    results_.assign(searches_.size(), {kNaN, kNaN, false});
    if (!pieces.gauges.empty()) {
      lost_ = !read_gauges(pieces);
      return lost_ ? 0 : report(pieces);
    }
    if (!(pieces.spread > 0) || pieces.share_of(Speck::Kind::flat) > 0.01 ||
        !run_searches(pieces, searches_, closeness))
      return 0;
    if (!look_closer(pieces, searches_, closeness, experiment_.dimensions() == 1)) return 0;
    if (may_gauge) set_gauges(pieces, searches_, closeness);
    return report(pieces);
  }

  void start_again() { searches_.clear(); }

 private:
  double allowed(const Pieces& pieces, double x) const {
    const Ruler& ruler = pieces.ruler;
    const double spread = ruler.value(pieces.centre + 1.4 * pieces.spread) -
                          ruler.value(pieces.centre - 1.4 * pieces.spread);
    const double size =
        std::min(std::abs(x), std::max(spread, std::abs(x - ruler.value(pieces.centre))));
    return experiment_.tolerance() * size + 1e-13 * experiment_.population();
  }

  bool read_gauges(const Pieces& pieces) {
    const std::vector<Replicates> masses = pieces.below(pieces.gauges);
    const auto mass_at = [&](double mark) {
      return masses[std::ranges::lower_bound(pieces.gauges, mark) - pieces.gauges.begin()];
    };
    return std::ranges::all_of(searches_, [&](Search& search) {
      const auto [left, middle, right] = search.gauges;
      const double bias = search.read({mass_at(left), mass_at(middle), mass_at(right)});
      const double x = pieces.ruler.value(search.mark);
      return bias / pieces.ruler.slope(x) < 0.6 * allowed(pieces, x);
    });
  }

  double report(const Pieces& pieces) {
    double worst = 0;
    for (std::size_t k = 0; k < searches_.size(); ++k) {
      const Search& search = searches_[k];
      const double x = pieces.ruler.value(search.mark);
      const bool seen = std::min(search.probability, 1 - search.probability) >= 0.99 * kLeastTail;
      const double error = seen ? search.error / pieces.ruler.slope(x) : kInfinity;
      results_[k] = {x, error, error <= allowed(pieces, x)};
      if (seen) worst = std::max(worst, error / allowed(pieces, x));
    }
    return worst;
  }

  const Experiment& experiment_;
  const std::vector<double>& probabilities_;
  std::vector<Search> searches_;
  std::vector<Estimate> results_;
  bool lost_ = false;
};

}  // namespace

std::vector<std::vector<Estimate>> quantiles(
    const Experiment& experiment, const std::vector<std::vector<double>>& probabilities) {
  if (probabilities.size() != experiment.columns())
    throw std::invalid_argument("each column needs a list of probabilities");
  double tail = 0.1;
  std::vector<QuantileFinder> finders;
  finders.reserve(probabilities.size());
  for (const auto& own : probabilities) {
    finders.emplace_back(experiment, own);
    for (const double probability : own)
      tail = std::max(std::min({tail, probability, 1 - probability}), kLeastTail);
  }
  const double tolerance = experiment.tolerance();
  const double depth = -normal_quantile(tail);
  const Slicing slicing{.grain = 0.7 * tolerance * normal_pdf(depth),
                        .reach = -normal_quantile(0.3 * tolerance * tail),
                        .first_lines = 16,
                        .largest_family = 256,
                        .panel_width = tolerance > 1e-3 ? 2.6 : 2,
                        .densest = normal_pdf(depth)};
  slice(experiment, slicing, [&](std::size_t column, Pieces& pieces, bool) {
    return finders[column].judge(pieces, true);
  });
  std::vector<std::size_t> lost;
  for (std::size_t column = 0; column < finders.size(); ++column) {
    if (!finders[column].is_lost()) continue;
    lost.push_back(column);
    finders[column].start_again();
  }
  if (!lost.empty()) {
    slice(experiment.only(lost), slicing, [&](std::size_t k, Pieces& pieces, bool) {
      return finders[lost[k]].judge(pieces, false);
    });
  }
  std::vector<std::vector<Estimate>> results;
  results.reserve(finders.size());
  for (const QuantileFinder& finder : finders) results.push_back(finder.results());
  return results;
}

}  // namespace epiuq::chaos
