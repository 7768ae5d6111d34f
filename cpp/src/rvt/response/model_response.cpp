#include "rvt/response/model_response.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "runtime/work.hpp"

namespace epiuq::rvt {
namespace {

// Empirical: infinity is approached at these two sizes, and a finite end at their reciprocals.
// Products of three still fit in a double. See the audit.
constexpr double kNearLimit = 1e50;
constexpr double kFarLimit = 1e100;
// Empirical: a limit is finite if the two approaches agree to this relative error. See the audit.
constexpr double kSettledLimit = 1e-9;

}  // namespace

ModelResponse::ModelResponse(std::shared_ptr<const Space> space, const ModelQuery& query)
    : ResponseFunction(std::move(space)), query_(query) {
  if (this->space().arguments().size() != kMaxDimensions) {
    throw std::invalid_argument("a model takes three arguments; fix an unused one at zero");
  }
  const bool has_steady_state =
      visit(query.model, []<class Flow>(Flow) { return HasSteadyState<Flow>; });
  if (query.question == Question::rest && !has_steady_state) {
    throw std::invalid_argument("this model has no state of rest");
  }
}

bool ModelResponse::has_random_start() const {
  return query_.omitted != Omitted::start && space().arguments()[0].component.has_value();
}

void ModelResponse::apply(const Batch& batch, std::span<Response> responses) const {
  ResponseBatch outcomes;
  const bool random_start = has_random_start();
  count_evaluations(responses.size());
  dispatch([&]<InstructionSet Set> { model_kernel<Set>(query_, random_start, batch, outcomes); });
  for (std::size_t i = 0; i < responses.size(); ++i) {
    responses[i] = {outcomes.value[i], outcomes.slope[i], outcomes.speed[i],
                    static_cast<std::uint32_t>(outcomes.branch[i]), batch.piece[i]};
  }
}

void ModelResponse::evaluate(std::span<const Ray> rays, std::span<Response> responses) const {
  Batch batch;
  for (std::size_t first = 0; first < rays.size(); first += kBatch) {
    const std::size_t count = std::min(kBatch, rays.size() - first);
    space().realise(rays.subspan(first, count), batch);
    apply(batch, responses.subspan(first, count));
  }
}

bool ModelResponse::can_run_backwards() const {
  return query_.question == Question::state && space().is_separable() && has_random_start() &&
         space().arguments()[0].component == 0;
}

void ModelResponse::backward_flow(double time, std::size_t row_axis, std::span<const double> rows,
                                  std::span<const double> columns, double* gain,
                                  double* drain) const {
  Batch batch;
  batch.count = rows.size() * columns.size();
  std::fill_n(batch.time.begin(), batch.count, time);
  for (std::size_t k = 1; k < kMaxDimensions; ++k) {
    const auto& [used, fixed] = space().arguments()[k];
    double* values = batch.arguments[k].value.data();
    if (!used || (*used != row_axis && columns.size() == 1)) {
      std::fill_n(values, batch.count, used ? columns[0] : fixed);
    } else if (columns.size() == 1) {
      std::ranges::copy(rows, values);
    } else if (*used == row_axis) {
      for (const double row : rows) values = std::fill_n(values, kNodesAtOnce, row);
    } else {
      for (std::size_t i = 0; i < batch.count; ++i) values[i] = columns[i % kNodesAtOnce];
    }
  }
  double* const beta = batch.arguments[1].value.data();
  double* const removal = batch.arguments[2].value.data();
  if (query_.omitted == Omitted::beta) {
    for (std::size_t i = 0; i < batch.count; ++i)
      removal[i] += std::exchange(beta[i], query_.fixed);
  } else if (query_.fixed != 0) {
    for (std::size_t i = 0; i < batch.count; ++i) removal[i] += query_.fixed;
  }
  dispatch([&]<InstructionSet Set> { backward_kernel<Set>(query_.model, batch, gain, drain); });
}

LevelStates ModelResponse::states_at(std::span<const double> levels) const {
  const bool odds = visit(query_.model, []<class Flow>(Flow) { return Flow::kOdds; });
  LevelStates states;
  for (std::size_t lane = 0; lane < kMaxLanes; ++lane) {
    const double level = levels[std::min(lane, levels.size() - 1)];
    states.value[lane] = odds ? std::exp(level) : level;
    states.slope[lane] = odds ? states.value[lane] : 1;
  }
  return states;
}

void ModelResponse::start_scores(const LevelStates& states, std::size_t nodes, const double* gain,
                                 const double* drain, Column& start) const {
  dispatch(
      [&]<InstructionSet Set> { start_kernel<Set>(query_, states, nodes, gain, drain, start); });
  space().marginal(0).score(nodes * kMaxLanes, start);
}

// The sum of the changes in the value that one rounding of each argument causes.
std::vector<double> ModelResponse::rounding(std::span<const Ray> rays) const {
  const bool odds = query_.omitted != Omitted::start &&
                    visit(query_.model, []<class Flow>(Flow) { return Flow::kOdds; });
  // Cube roots are taken of both the start and the level.
  const double own_roundings = query_.model == Model::bertalanffy ? 2 : 1;
  // The sum gamma + mu is rounded as a whole.
  const Point added{0, 0, query_.omitted == Omitted::removal ? query_.fixed : 0};
  const double least_complement = space().complement_scale(0);
  std::vector<double> sums(rays.size());
  Batch batch;
  std::array<Response, kBatch> responses{};
  for (std::size_t first = 0; first < rays.size(); first += kBatch) {
    const std::size_t count = std::min(kBatch, rays.size() - first);
    space().realise(rays.subspan(first, count), batch);
    for (Column& column : batch.arguments) column.slope.fill(0);
    for (std::size_t k = 0; k < kMaxDimensions; ++k) {
      Column& column = batch.arguments[k];
      for (std::size_t i = 0; i < batch.count; ++i) {
        column.slope[i] = (column.value[i] + added[k]) *
                          (odds && k == 0 ? std::max(column.complement[i], least_complement) : 1);
      }
      apply(batch, std::span(responses).first(count));
      column.slope.fill(0);
      for (std::size_t i = 0; i < count; ++i) {
        const double size = std::abs(responses[i].slope) +
                            (k == 0 ? own_roundings * std::abs(responses[i].value) : 0);
        if (std::isfinite(size)) sums[first + i] += kEpsilon * size;
      }
    }
  }
  return sums;
}

std::optional<Point> ModelResponse::trend() const {
  std::optional<Point> signs = visit(query_.model, [&]<class Flow>(Flow) {
    if constexpr (HasSteadyState<Flow>) {
      if (query_.question == Question::rest) return Flow::steady_state_trend(space());
    }
    return Flow::trend(space());
  });
  if (!signs) return signs;
  if (query_.start_is_infected) (*signs)[0] *= -1;
  const auto [start, beta, removal] = *signs;
  if (query_.omitted != Omitted::removal)
    signs = Point{query_.omitted == Omitted::start ? beta : start, removal, removal};
  if (query_.question == Question::state || query_.question == Question::rest) return signs;
  // From a random start, an unstable equilibrium makes `reaches` rise and fall.
  if (query_.question == Question::reaches && query_.model == Model::linear) return std::nullopt;
  return scaled(*signs, query_.threshold.sense * (query_.question == Question::passage ? -1 : 1));
}

// Only the linear model can lack a trend. Its state rises with the start and with the inflow.
Point ModelResponse::partial_trend() const {
  if (query_.model != Model::linear) return {};
  const double sense = query_.threshold.sense;
  switch (query_.question) {
    case Question::state:
      return {1, 0, 1};
    case Question::rest:
      return {0, 0, space().upper(1) <= 0 ? 1.0 : 0.0};
    case Question::reached:
      return {sense, 0, sense};
    case Question::reaches:
      return {0, 0, sense};
    case Question::passage:
      break;
  }
  return {-sense, 0, -sense};
}

std::optional<std::array<double, 2>> ModelResponse::corner_range(double time) const {
  const std::optional<Point> signs = trend();
  if (!signs) return std::nullopt;
  // Zero and infinity are approached twice, in lanes 0 and 1 for the least value, 2 and 3 for the
  // greatest. A value that is still moving is unbounded.
  Batch batch{};
  batch.count = kMaxLanes;
  batch.time.fill(time);
  for (std::size_t lane = 0; lane < kMaxLanes; ++lane) {
    const double far = lane % 2 == 0 ? kNearLimit : kFarLimit;
    for (std::size_t k = 0; k < kMaxDimensions; ++k) {
      const bool upper = ((*signs)[k] > 0) == (lane >= 2);
      const double end = std::clamp(upper ? space().upper(k) : space().lower(k), -far, far);
      const double inward = space().arguments()[k].component ? (upper ? -1 : 1) / far : 0;
      batch.arguments[k].value[lane] = end + inward;
      batch.arguments[k].complement[lane] = (1 - end) - inward;
    }
  }
  std::array<Response, 4> corners{};
  apply(batch, corners);
  const auto limit = [](double near, double far, double outward) {
    if (std::abs(far) < 1e-70 && std::abs(far) < std::abs(near)) return 0.0;
    if (std::abs(far) > 1e70) return std::copysign(kInfinity, far);
    return std::abs(far - near) <= kSettledLimit * std::abs(far) ? far : outward * kInfinity;
  };
  return {{limit(corners[0].value, corners[1].value, -1),
           limit(corners[2].value, corners[3].value, 1)}};
}

}  // namespace epiuq::rvt
