// Importance sampling from a mixture: the inputs' own law, a much wider one, and one moved to where
// the last round's paths went wrong.
#include "propagation/failure_probability.hpp"

#include <algorithm>
#include <cmath>

#include "numerics/point.hpp"
#include "ode/failures.hpp"

namespace epiuq::compartments {
namespace {

constexpr double kWide = 2.4;
// Empirical: an amount counts as negative below about this share of the population.
constexpr double kProbeRtol = 4e-6;
constexpr std::size_t kProbesInRepeat = 128;
// Paths that have no answer would spoil a law if they were more likely than this.
constexpr double kMostUnanswered = 1e-4;

// A normal law of the scores, which takes one scrambling of the Sobol points.
struct Probe {
  std::vector<double> centre;
  double width;
  std::size_t scrambling;
};

struct Run {
  Matrix scores;
  Outcomes outcomes;
};

struct Finding {
  FailureProbability mass;
  std::vector<double> moment;  // Of the scores of the paths that went wrong.
  double moment_weight = 0;
  double undecided = 0;
  double chattering = 0;
  std::uint32_t chattering_discontinuity = 0;
};

// The inputs' density over the mixture's.
double likelihood_ratio(const Matrix& scores, std::size_t path, std::span<const Probe> mixture) {
  double ratio = 0;
  for (const Probe& probe : mixture) {
    const double inverse = 1 / probe.width;
    double exponent = 0;
    double height = 1;
    for (std::size_t axis = 0; axis < scores.rows(); ++axis) {
      const double own = (scores[axis][path] - probe.centre[axis]) * inverse;
      exponent += (scores[axis][path] * scores[axis][path] - own * own) / 2;
      height *= inverse;
    }
    ratio += height * std::exp(exponent);
  }
  return static_cast<double>(mixture.size()) / ratio;
}

Matrix probe_scores(const PropagationProblem& problem, const Probe& probe, std::size_t first,
                    std::size_t count) {
  Matrix scores = problem.ode().sobol_scores(probe.scrambling, first, count);
  for (std::size_t axis = 0; axis < scores.rows(); ++axis)
    for (double& score : scores[axis]) score = probe.centre[axis] + probe.width * score;
  return scores;
}

// Solves so many paths for each probe, and adds them to `runs`.
void solve(const PropagationProblem& problem, std::span<const Probe> probes, std::size_t paths,
           std::vector<Run>& runs) {
  const std::size_t size =
      problem.paths_in_task() < kProbesInRepeat ? kProbesInRepeat / 2 : kProbesInRepeat;
  const std::size_t tasks = probes.size() * paths / size;
  runs.resize(runs.size() + tasks);
  problem.spread(tasks, tasks * size, [&](std::size_t task) {
    Run& run = runs[runs.size() - tasks + task];
    run.scores = probe_scores(problem, probes[task * size / paths], task * size % paths, size);
    run.outcomes = problem.at(problem.ode().sketch(run.scores));
  });
}

// Weighs the runs, which hold so many paths for each probe of the mixture.
Finding weigh(const PropagationProblem& problem, std::span<const Probe> mixture, std::size_t paths,
              std::span<const Run> runs) {
  const std::size_t dimensions = problem.dimensions();
  Finding finding{.mass = {}, .moment = std::vector<double>(dimensions)};
  for (const auto& [scores, outcomes] : runs) {
    for (std::size_t path = 0; path < outcomes.paths(); ++path) {
      const Fate fate = outcomes.fates[path];
      if (fate == Fate::inside) continue;
      const double weight = outcomes.weights[path] * likelihood_ratio(scores, path, mixture) /
                            static_cast<double>(mixture.size() * paths);
      if (fate == Fate::undecided) {
        finding.undecided += weight;
        continue;
      }
      if (fate == Fate::chattering) {
        finding.chattering += weight;
        finding.chattering_discontinuity = outcomes.chattering_discontinuity;
      }
      finding.mass.outside += weight;
      finding.mass.cut += fate >= Fate::diverged ? weight : 0;
      // Tempered, since among many inputs one path would have nearly all the weight.
      const double say =
          dimensions > 4 ? std::pow(weight, 4 / static_cast<double>(dimensions)) : weight;
      finding.moment_weight += say;
      for (std::size_t axis = 0; axis < dimensions; ++axis)
        finding.moment[axis] += say * scores[axis][path];
    }
  }
  if (finding.undecided > kMostUnanswered) throw unsettled_paths();
  if (finding.chattering > kMostUnanswered)
    throw chattering_paths(*problem.quantity().observable, finding.chattering_discontinuity);
  for (double& sum : finding.moment) sum /= finding.moment_weight;
  return finding;
}

}  // namespace

FailureProbability failure_probability(const PropagationProblem& problem) {
  const PropagationProblem last = problem.only(std::array{problem.columns() - 1})
                                      .refined(std::max(problem.rtol() / kProbeRtol, 1.0));
  if (last.dimensions() == 0) {
    const Outcomes path = last.at(Matrix(0, 1));
    last.require_sound(path);
    const Fate fate = path.fates[0];
    return {fate == Fate::inside ? 0.0 : 1.0, fate >= Fate::diverged ? 1.0 : 0.0};
  }
  const std::vector<double> origin(last.dimensions());
  const std::size_t repeats = 1 + last.dimensions() / 6;
  const std::size_t paths = repeats * kProbesInRepeat;
  const std::array scout{Probe{origin, kWide, 0}};
  if (problem.is_in_lockstep() &&
      problem.are_ordinary(problem.ode().sketch(probe_scores(last, scout[0], 0, paths))))
    return {};
  std::vector<Run> runs;
  solve(last, scout, paths, runs);
  if (weigh(last, scout, paths, runs).mass.outside == 0) return {};
  std::vector<Probe> mixture{{origin, 1, 0}, {origin, kWide, 1}, {origin, kWide, 2}};
  runs.clear();
  solve(last, mixture, paths, runs);
  Finding finding = weigh(last, mixture, paths, runs);
  // Those probes stay in every round, with their paths.
  const std::size_t steady = mixture.size();
  const std::size_t steady_runs = runs.size();
  for (std::size_t round = 0;
       round < std::min<std::size_t>(repeats, 4) && finding.mass.outside > 1e-30; ++round) {
    mixture.resize(steady);
    runs.resize(steady_runs);
    for (std::size_t k = 0; k < 2; ++k) mixture.push_back({finding.moment, 1.1, steady + k});
    solve(last, std::span(mixture).subspan(steady), paths, runs);
    finding = weigh(last, mixture, paths, runs);
  }
  return {std::min(finding.mass.outside, 1.0), std::min(finding.mass.cut, 1.0)};
}

}  // namespace epiuq::compartments
