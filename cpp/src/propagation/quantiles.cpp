// Quantiles by line sampling and inverse interpolation of the CDF.
#include <algorithm>
#include <cmath>
#include <iterator>
#include <numeric>

#include "numerics/normal.hpp"
#include "propagation/distribution.hpp"
#include "propagation/lines/line_sampling.hpp"

namespace epiuq::compartments {
namespace {

constexpr int kMostPasses = 40;
constexpr double kLeastTail = 1e-9;
// A search ends when interpolation costs less than this share of the error allowed or of the noise.
constexpr double kBiasAimedAt = 0.1;
// Thresholds are set for at most so many quantiles, each once it is known well enough to
// interpolate.
constexpr std::size_t kMostThresholded = 12;

double score_of(double probability) {
  return normal_quantile(std::clamp(probability, 1e-15, 1 - 1e-15));
}

// The error of the place between two transformed values at which a mass is reached, as a share of
// their gap.
double scatter(const Replicates& left, const Replicates& right, double share) {
  Replicates there;
  for (std::size_t k = 0; k < kReplicates; ++k)
    there.values[k] = left.values[k] + share * (right.values[k] - left.values[k]);
  return there.error() / (right.mean() - left.mean());
}

// Looks for three transformed values, close together, whose probabilities lie about the one sought.
// In the normal score of the probability, the transformed value is then nearly a parabola.
struct Search {
  using TransformedTriple = std::array<double, 3>;
  using Masses = std::array<Replicates, 3>;

  double probability;
  double goal;
  double transformed;
  double reach;  // From the middle transformed value to the others.
  double lower = -kInfinity;
  double upper = kInfinity;
  double error = kNaN;  // Of the transformed value, once it is found.
  double noise = kNaN;  // Its part from sampling.
  TransformedTriple thresholds{};

  TransformedTriple transformed_values() const {
    return {transformed - reach, transformed, transformed + reach};
  }

  // `allowed` is the error that the transformed value may have.
  void learn(const Masses& masses, double closeness, double allowed) {
    const TransformedTriple tried = transformed_values();
    const TransformedTriple scores = scores_of(masses);
    const double rise = scores[2] - scores[0];
    const double share = (goal - scores[0]) / rise;
    for (std::size_t k = 0; k < tried.size(); ++k) {
      if (scores[k] < goal) lower = std::max(lower, tried[k]);
      if (scores[k] >= goal) upper = std::min(upper, tried[k]);
    }
    double bias = kInfinity;
    if (share > -0.25 && share < 1.25 && rise < 2 * closeness) {
      // Over a shorter reach few lines move, so the scatter may be small by chance.
      noise = std::fmax(noise, 2 * reach * scatter(masses[0], masses[2], share));
      bias = read(tried, masses);
    }
    if (upper - lower < bias) {
      bias = std::abs(upper - lower);
      transformed = (lower + upper) / 2;
    }
    const bool found = !std::isnan(noise) && bias <= kBiasAimedAt * std::max(allowed, noise);
    error = found ? noise + bias : kNaN;
    if (found) return;
    const bool bounded = std::isfinite(upper - lower);
    const double secant = tried[0] + 2 * reach * std::clamp(share, -100.0, 100.0);
    if (rise > 0 && secant > lower && secant < upper) {
      transformed = secant;
      reach *= std::min(closeness / rise, 4.0);
    } else {
      transformed =
          bounded ? (lower + upper) / 2 : tried[1] + (scores[0] < goal ? 12 : -12) * reach;
      reach *= 2;
    }
    if (bounded) reach = std::min(reach, (upper - lower) / 4);
  }

  // Interpolates between evenly spaced transformed values. Returns the part of the error that more
  // lines will not lessen, which is infinite if they are no guide.
  double read(const TransformedTriple& transformed_values, const Masses& masses) {
    const TransformedTriple scores = scores_of(masses);
    if (!(scores[0] < scores[1] && scores[1] < scores[2])) return kInfinity;
    const std::size_t left = goal < scores[1] ? 0 : 1;
    const double step = transformed_values[1] - transformed_values[0];
    const double share = (goal - scores[left]) / (scores[left + 1] - scores[left]);
    const double bend = (step / (scores[2] - scores[1]) - step / (scores[1] - scores[0])) /
                        (scores[2] - scores[0]) * (goal - scores[left]) * (goal - scores[left + 1]);
    transformed = transformed_values[left] + step * share + bend;
    error = std::abs(bend) / 2 + scatter(masses[left], masses[left + 1], share) * step;
    return share > -1 && share < 2 ? std::abs(bend) / 2 : kInfinity;
  }

  static TransformedTriple scores_of(const Masses& masses) {
    return {score_of(masses[0].mean()), score_of(masses[1].mean()), score_of(masses[2].mean())};
  }
};

// The masses below some ascending transformed values.
class Readings {
 public:
  Readings(std::span<const double> transformed_values, std::vector<Replicates> masses)
      : transformed_values_(transformed_values), masses_(std::move(masses)) {}

  Search::Masses at(const Search::TransformedTriple& transformed_values) const {
    Search::Masses found;
    for (std::size_t k = 0; k < transformed_values.size(); ++k)
      found[k] = masses_.at(std::ranges::lower_bound(transformed_values_, transformed_values[k]) -
                            transformed_values_.begin());
    return found;
  }

 private:
  std::span<const double> transformed_values_;
  std::vector<Replicates> masses_;
};

void set_thresholds(ConditionalCdf& pieces, std::vector<Search>& searches, double closeness) {
  const auto is_near = [&](const Search& search) {
    return search.error < 2.5 * closeness * pieces.spread;
  };
  if (searches.size() > kMostThresholded || !std::ranges::all_of(searches, is_near)) return;
  for (Search& search : searches) {
    const double step = std::max(0.7 * search.error, search.reach / 8);
    search.thresholds = {search.transformed - step, search.transformed, search.transformed + step};
    pieces.thresholds.insert(pieces.thresholds.end(), search.thresholds.begin(),
                             search.thresholds.end());
  }
  std::ranges::sort(pieces.thresholds);
  for (const double threshold : pieces.thresholds)
    pieces.levels.push_back(pieces.transform.value(threshold));
}

class QuantileFinder {
 public:
  QuantileFinder(const PropagationProblem& problem, std::size_t column,
                 const std::vector<double>& probabilities, double enough)
      : problem_(problem),
        scale_(problem.scale(column)),
        probabilities_(probabilities),
        enough_(enough) {}

  const std::vector<Approximation>& results() const { return results_; }
  // Whether a quantile has moved away from its thresholds, so that the lines must be followed
  // again.
  bool is_lost() const { return lost_; }

  double judge(ConditionalCdf& pieces, bool may_set_thresholds) {
    const double closeness = std::min(0.1, std::sqrt(2 * problem_.tolerance()));
    for (std::size_t k = searches_.size(); k < probabilities_.size(); ++k) {
      const double goal = score_of(probabilities_[k]);
      searches_.push_back({probabilities_[k], goal, pieces.centre + 0.9 * goal * pieces.spread,
                           closeness * pieces.spread / 2});
    }
    results_.assign(searches_.size(), {kNaN, kInfinity});
    if (!pieces.thresholds.empty()) {
      lost_ = !read_thresholds(pieces);
      return lost_ ? 0 : report(pieces);
    }
    if (!(pieces.spread > 0) || pieces.share_of(PointMass::Kind::flat) > 0.01 ||
        !run_searches(pieces, closeness))
      return 0;
    if (may_set_thresholds) set_thresholds(pieces, searches_, closeness);
    return report(pieces);
  }

  void start_again() { searches_.clear(); }

 private:
  double allowed(const ConditionalCdf& pieces, double x) const {
    const AsinhTransform& transform = pieces.transform;
    const double spread = transform.value(pieces.centre + 1.4 * pieces.spread) -
                          transform.value(pieces.centre - 1.4 * pieces.spread);
    const double size =
        std::min(std::abs(x), std::max(spread, std::abs(x - transform.value(pieces.centre))));
    return std::max(problem_.tolerance() * size + 1e-13 * problem_.population(), enough_);
  }

  double allowed_transformed_error(const ConditionalCdf& pieces, double transformed) const {
    const double x = pieces.transform.value(transformed);
    return allowed(pieces, x) * pieces.transform.slope(x);
  }

  // Returns false if a search has failed, as it does at an atom.
  bool run_searches(const ConditionalCdf& pieces, double closeness) {
    for (Search& search : searches_)
      search = {search.probability, search.goal, search.transformed, search.reach};
    for (int pass = 0; pass < kMostPasses; ++pass) {
      std::vector<double> transformed_values;
      for (const Search& search : searches_)
        if (std::isnan(search.error))
          std::ranges::copy(search.transformed_values(), std::back_inserter(transformed_values));

      if (transformed_values.empty()) return true;
      if (!std::ranges::all_of(transformed_values,
                               [](double transformed) { return std::isfinite(transformed); }))
        return false;
      std::ranges::sort(transformed_values);
      const Readings readings(transformed_values, pieces.below(transformed_values));
      for (Search& search : searches_)
        if (std::isnan(search.error))
          search.learn(readings.at(search.transformed_values()), closeness,
                       allowed_transformed_error(pieces, search.transformed));
    }
    return false;
  }

  bool read_thresholds(ConditionalCdf& pieces) {
    const Readings readings(pieces.thresholds, pieces.below_thresholds());
    return std::ranges::all_of(searches_, [&](Search& search) {
      const double bias = search.read(search.thresholds, readings.at(search.thresholds));
      return bias < 0.6 * allowed_transformed_error(pieces, search.transformed);
    });
  }

  double report(const ConditionalCdf& pieces) {
    double worst = 0;
    for (std::size_t k = 0; k < searches_.size(); ++k) {
      const Search& search = searches_[k];
      const double x = pieces.transform.value(search.transformed);
      const bool seen = std::min(search.probability, 1 - search.probability) >= 0.99 * kLeastTail;
      const double error = seen ? search.error / pieces.transform.slope(x) : kInfinity;
      const double solver = scale_.error_at(x);
      results_[k] = {x, error + solver, allowed(pieces, x)};
      if (seen) worst = std::max(worst, error / std::max(allowed(pieces, x) - solver, solver / 4));
    }
    return worst;
  }

  const PropagationProblem& problem_;
  const Scale& scale_;
  const std::vector<double>& probabilities_;
  double enough_;  // An error that is allowed whatever the tolerance.
  std::vector<Search> searches_;
  std::vector<Approximation> results_;
  bool lost_ = false;
};

Answers quantiles_on_lines(const PropagationProblem& problem, const Levels& probabilities,
                           double enough) {
  double tail = 0.1;
  std::vector<QuantileFinder> finders;
  finders.reserve(probabilities.size());
  for (const auto& own : probabilities) {
    finders.emplace_back(problem, finders.size(), own, enough);
    for (const double probability : own)
      tail = std::max(std::min({tail, probability, 1 - probability}), kLeastTail);
  }
  const double tolerance = problem.tolerance();
  const double depth = -normal_quantile(tail);
  const LineSampling sampling{.bias_tol = 2 * tolerance * normal_pdf(depth),
                              .reach = -normal_quantile(0.3 * tolerance * tail),
                              .first_lines = problem.is_brief() ? 8U : 16U,
                              .largest_family = 256,
                              .panel_width = tolerance > 1e-3 ? 2.6 : 2,
                              .densest = normal_pdf(depth),
                              .is_relative = !problem.is_brief()};
  sample_lines(problem, sampling, [&](std::size_t column, ConditionalCdf& pieces, bool) {
    return finders[column].judge(pieces, true);
  });
  std::vector<std::size_t> lost;
  for (std::size_t column = 0; column < finders.size(); ++column) {
    if (!finders[column].is_lost()) continue;
    lost.push_back(column);
    finders[column].start_again();
  }
  if (!lost.empty()) {
    sample_lines(problem.only(lost), sampling, [&](std::size_t k, ConditionalCdf& pieces, bool) {
      return finders[lost[k]].judge(pieces, false);
    });
  }
  Answers results;
  results.reserve(finders.size());
  for (const QuantileFinder& finder : finders) results.push_back(finder.results());
  return results;
}

// Lines reach far tails, and do better than points for a few columns with a steep quantile
// function.
Answers brief_quantiles(const PropagationProblem& problem, const Levels& probabilities) {
  Answers answers = quantiles_on_points(problem, probabilities);
  std::vector<std::size_t> unmet;
  Levels wanted;
  for (std::size_t column = 0; column < answers.size(); ++column) {
    const auto is_settled = [&](const Approximation& own) {
      return own.accurate() || (problem.columns() > kFewColumns && !std::isnan(own.value));
    };
    if (std::ranges::all_of(answers[column], is_settled)) continue;
    unmet.push_back(column);
    wanted.push_back(probabilities[column]);
  }
  if (unmet.empty()) return answers;
  const Answers found =
      quantiles_on_lines(problem.only(unmet), wanted, answers[unmet[0]][0].allowed);
  for (std::size_t k = 0; k < unmet.size(); ++k) {
    for (std::size_t level = 0; level < found[k].size(); ++level) {
      Approximation& own = answers[unmet[k]][level];
      if (found[k][level].error < own.error) own = found[k][level];
    }
  }
  return answers;
}

}  // namespace

Answers quantiles(const PropagationProblem& problem, const Levels& probabilities) {
  if (probabilities.size() != problem.columns())
    throw std::invalid_argument("each column needs a list of probabilities");
  if (problem.is_brief()) return brief_quantiles(problem, probabilities);
  Answers answers = quantiles_on_lines(problem.for_quantiles(), probabilities, 0);
  // The pilot's central two thirds are surely narrower than a 95% band.
  const double enough =
      problem.goal() == Goal::strict ? 0 : kWarningShare * 2 * problem.widest_spread();
  for (auto& own : answers)
    for (Approximation& answer : own) answer.allowed = std::max(answer.allowed, enough);
  return answers;
}

}  // namespace epiuq::compartments
