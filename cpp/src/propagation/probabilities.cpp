// Whole distributions, and probabilities at a few levels, from the shared sample or from lines.
#include <algorithm>
#include <cmath>
#include <numeric>

#include "numerics/normal.hpp"
#include "propagation/distribution.hpp"
#include "propagation/lines/line_sampling.hpp"
#include "runtime/threads.hpp"

namespace epiuq::compartments {
namespace {

constexpr std::size_t kMostSampledValues = std::size_t{1} << 22U;
// Shares of the tolerance.
constexpr double kUnseenShare = 0.03;
constexpr double kMovedShare = 0.4;
// The largest factor by which the ODE tolerance may be tightened.
constexpr double kMostRefinement = 1e4;

// The solver's error in a transformed value.
double noise_of(const PropagationProblem& problem, std::size_t column,
                const AsinhTransform& transform) {
  const auto [centre, spread, noise] = problem.scale(column);
  return noise * transform.slope(transform.origin + std::abs(centre - transform.origin) + spread);
}

LineSampling sampling_for(const PropagationProblem& problem, std::size_t largest_family) {
  return {.bias_tol = problem.tolerance(),
          .reach = std::clamp(-normal_quantile(kUnseenShare * problem.tolerance()), 4.5, 6.5),
          .first_lines = 32,
          .largest_family = largest_family};
}

// Each block of the sample stands as one line, all of point masses. Equal values may be an atom.
ConditionalCdf as_point_masses(const Sample& sample, std::span<const Outcomes> chunks,
                               std::size_t column) {
  const PropagationProblem& problem = sample.problem();
  ConditionalCdf pieces;
  pieces.batches.resize(kReplicates);
  std::vector<double> first_values(chunks[0].paths());
  for (std::size_t path = 0; path < chunks[0].paths(); ++path)
    first_values[path] = chunks[0][path][column];
  pieces.transform = choose_transform(problem, first_values);
  for (std::size_t block = 0; block < kReplicates; ++block) {
    ConditionalCdf::Batch& batch = pieces.batches[block] = {block, 0, {0.0}, {}, {}, {}};
    std::vector<PointMass>& points = batch.point_masses;
    for (std::size_t place = 0; place < chunks.size() / kReplicates; ++place) {
      const Outcomes& chunk =
          chunks[sample.chunk_index(block, place, chunks.size() * Sample::kChunk)];
      for (std::size_t path = 0; path < chunk.paths(); ++path) {
        if (std::isnan(chunk[path][column])) continue;
        points.push_back({chunk[path][column], chunk.weights[path], PointMass::Kind::rough, 0});
        batch.masses[0] += chunk.weights[path];
      }
    }
    std::ranges::sort(points, {}, &PointMass::value);
    if (block == 0 && !points.empty())
      points.front().kind = points.back().kind = PointMass::Kind::end;
    for (std::size_t k = 0; k < points.size(); ++k)
      if ((k > 0 && points[k].value == points[k - 1].value) || std::isinf(points[k].value) ||
          problem.is_stepped())
        points[k].kind = PointMass::Kind::flat;
  }
  LineWeights weights;
  weights.fill({1.0});
  pieces.weights = std::make_shared<const LineWeights>(std::move(weights));
  return pieces;
}

std::vector<Distribution> distributions_on_points(const PropagationProblem& problem) {
  const Sample sample(problem);
  std::vector<Distribution> results(problem.columns());
  std::vector<std::size_t> open(problem.columns());
  std::iota(open.begin(), open.end(), std::size_t{0});
  // A density needs more points than a probability does.
  for (std::size_t size = 2 * sample.first_size(); !open.empty(); size *= 2) {
    const std::size_t at_once = std::max<std::size_t>(kMostSampledValues / size, 1);
    for (std::size_t first = 0; first < open.size(); first += at_once) {
      const auto columns = std::span(open).subspan(first, std::min(at_once, open.size() - first));
      const Quantity part = sample.part(columns, 0);
      std::vector<Outcomes> chunks(size / Sample::kChunk);
      problem.spread(chunks.size(), size,
                     [&](std::size_t k) { chunks[k] = sample.chunk(part, k); });
      for_chunks(columns.size(), 1, true, [&](std::size_t k, std::size_t) {
        ConditionalCdf pieces = as_point_masses(sample, chunks, k);
        pieces.blur = problem.blur(columns[k]);
        std::vector<double> knots;
        results[columns[k]] = Distribution(pieces, knots, kWarningProbability, true);
      });
    }
    std::erase_if(open, [&](std::size_t column) {
      return problem.blur(column) > 0.7 * kWarningProbability ||
             !sample.is_worth_doubling(size, results[column].shortfall());
    });
  }
  return results;
}

std::vector<Distribution> distributions_on_lines(const PropagationProblem& problem) {
  const double tolerance = problem.tolerance();
  const LineSampling sampling = sampling_for(problem, 8);
  std::vector<Distribution> results(problem.columns());
  std::vector<std::vector<double>> transformed_values(problem.columns());
  const auto judge = [&](std::size_t column, ConditionalCdf& pieces, bool last, double blur) {
    pieces.blur = blur;
    results[column] = Distribution(pieces, transformed_values[column], tolerance, last);
    // No number of lines makes up for blurred values.
    return blur > 0.7 * tolerance ? 0 : results[column].shortfall();
  };
  // Beside a pole of the density, the solver's usual error moves too much mass.
  std::vector<double> excesses(problem.columns());
  sample_lines(problem, sampling, [&](std::size_t column, ConditionalCdf& pieces, bool last) {
    const double shortfall = judge(column, pieces, last, problem.blur(column));
    const double moved =
        results[column].most_mass_within(noise_of(problem, column, pieces.transform));
    excesses[column] =
        pieces.blur > kMisfitShare * tolerance ? 0 : moved / (kMovedShare * tolerance);
    return excesses[column] > 1 ? 0 : shortfall;
  });
  std::vector<std::size_t> steep;
  for (std::size_t column = 0; column < excesses.size(); ++column)
    if (excesses[column] > 1) steep.push_back(column);
  if (steep.empty()) return results;
  // At a fold, the mass moved is as the root of the error.
  const double refinement = std::pow(1.5 * std::ranges::max(excesses), 2);
  const PropagationProblem finer =
      problem.only(steep).refined(std::min(refinement, kMostRefinement));
  for (const std::size_t column : steep) transformed_values[column].clear();
  sample_lines(finer, sampling, [&](std::size_t k, ConditionalCdf& pieces, bool last) {
    return judge(steep[k], pieces, last, finer.blur(k));
  });
  return results;
}

}  // namespace

std::vector<Distribution> distributions(const PropagationProblem& problem) {
  std::vector<Distribution> results = problem.is_brief()
                                          ? distributions_on_points(problem.for_probabilities())
                                          : distributions_on_lines(problem);
  if (problem.goal() != Goal::strict) std::ranges::for_each(results, &Distribution::be_lenient);
  return results;
}

Answers probabilities(const PropagationProblem& problem, const Levels& levels) {
  if (levels.size() != problem.columns())
    throw std::invalid_argument("each column needs a list of levels");
  if (problem.is_brief()) return probabilities_on_points(problem.for_probabilities(), levels);
  const double tolerance = problem.tolerance();
  const double allowed = problem.goal() == Goal::strict ? tolerance : kWarningProbability;
  LineSampling sampling = sampling_for(problem, 256);
  sampling.levels = levels;
  Answers answers(levels.size());
  const PropagationProblem tuned = problem.for_probabilities();
  sample_lines(tuned, sampling, [&](std::size_t column, ConditionalCdf& pieces, bool) {
    // What lies beyond the ends of the lines is counted at their ends.
    const double fixed = tuned.blur(column) + 2 * normal_cdf(-sampling.reach);
    double worst = 0;
    answers[column].clear();
    for (const Replicates& mass : pieces.below_thresholds()) {
      const double below = mass.mean() > 1 - 1e-14 ? 1 : std::max(mass.mean(), 0.0);
      answers[column].push_back({below, mass.error() + fixed, allowed});
      worst = std::max(worst, mass.error() / std::max(tolerance - fixed, fixed / 2));
    }
    return worst;
  });
  return answers;
}

}  // namespace epiuq::compartments
