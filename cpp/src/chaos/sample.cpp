#include "epiuq/chaos/sample.hpp"

#include <algorithm>

#include "epiuq/numerics/threads.hpp"

namespace epiuq::chaos {
namespace {

constexpr double kSamplePrecision = 1e-10;
constexpr std::size_t kSamplesInTask = 128;

Matrix coordinates(const Ensemble& ensemble, std::span<const double> scores, std::size_t begin,
                   std::size_t end) {
  Matrix own(ensemble.dimensions(), end - begin);
  for (std::size_t path = begin; path < end; ++path)
    for (std::size_t axis = 0; axis < own.rows(); ++axis)
      own[axis][path - begin] = scores[path * own.rows() + axis];
  return ensemble.from_scores(std::move(own));
}

}  // namespace

void sample(const Ensemble& ensemble, const Quantity& quantity, std::span<const double> scores,
            std::span<double> values, Progress& progress) {
  ensemble.check(quantity);
  const std::size_t outputs = quantity.compartments.size();
  const std::size_t paths = values.size() / outputs / quantity.columns();
  if (scores.size() != paths * ensemble.dimensions())
    throw std::invalid_argument("each path needs a score for each axis");

  progress.planned += paths;
  for_chunks(paths, kSamplesInTask, !ensemble.joint().is_weighted(),
             [&](std::size_t begin, std::size_t end) {
               const Outcomes outcomes = ensemble.run(
                   quantity, coordinates(ensemble, scores, begin, end), kSamplePrecision);
               for (std::size_t path = begin; path < end; ++path) {
                 for (std::size_t output = 0; output < outputs; ++output)
                   std::ranges::copy(outcomes[(path - begin) * outputs + output],
                                     &values[(output * paths + path) * quantity.columns()]);
               }
               progress.done += end - begin;
             });
}

std::vector<double> weights(const Ensemble& ensemble, std::span<const double> scores) {
  std::vector<double> result(scores.size() / std::max<std::size_t>(ensemble.dimensions(), 1), 1.0);
  ensemble.joint().realise(coordinates(ensemble, scores, 0, result.size()), result);
  return result;
}

}  // namespace epiuq::chaos
