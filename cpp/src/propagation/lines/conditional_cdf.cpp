// Line sampling: the conditional CDF along each line, from monotone pieces and point masses.
#include "propagation/lines/conditional_cdf.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>

#include "numerics/normal.hpp"
#include "numerics/recurrence.hpp"
#include "runtime/threads.hpp"

namespace epiuq::compartments {
namespace {

// Adds up the parts of pieces that lie below levels, a batch of crossings at a time.
class CrossingQueue {
 public:
  explicit CrossingQueue(std::vector<double>& masses) : masses_(masses) {}

  void push(const MonotoneSegment& piece, double weight, std::size_t level, double transformed) {
    for (std::size_t power = 0; power < 5; ++power)
      crossings_.terms[power][count_] = piece.shape.terms[power];
    crossings_.terms[0][count_] -= transformed;
    crossings_.from[count_] = piece.from;
    crossings_.to[count_] = piece.to;
    crossings_.start[count_] =
        piece.from + (piece.to - piece.from) * (transformed - piece.low) / (piece.high - piece.low);
    crossings_.origin[count_] = piece.origin;
    crossings_.width[count_] = piece.width;
    owners_[count_] = {weight * piece.weight, piece.base, level};
    if (++count_ == kBatch) flush();
  }

  void flush() {
    if (count_ == 0) return;
    for (std::size_t i = count_; i < padded(count_); ++i) {
      for (auto& terms : crossings_.terms) terms[i] = 1;
      crossings_.from[i] = crossings_.to[i] = crossings_.start[i] = crossings_.origin[i] =
          crossings_.width[i] = 0;
    }
    dispatch([&]<InstructionSet Set> { crossing_kernel<Set>(padded(count_), crossings_); });
    for (std::size_t i = 0; i < count_; ++i) {
      const auto [weight, base, level] = owners_[i];
      masses_[level] += weight * std::abs(crossings_.probability[i] - base);
    }
    count_ = 0;
  }

 private:
  struct Owner {
    double weight;
    double base;
    std::size_t level;
  };

  std::vector<double>& masses_;
  std::size_t count_ = 0;
  QuarticRoots crossings_;
  std::array<Owner, kBatch> owners_;
};

// Without branches, which the transformed values of unrelated lines would defeat.
std::size_t count_below(std::span<const double> ascending, double x) {
  std::size_t first = 0;
  for (std::size_t length = ascending.size(); length > 1; length -= length / 2)
    first += ascending[first + length / 2 - 1] < x ? length / 2 : 0;
  return first + (ascending[first] < x ? 1 : 0);
}

Outcomes one_column(std::vector<double> values, std::vector<double> weights) {
  const std::size_t count = values.size();
  values.resize(count + kMaxLanes);
  return {1, 1, std::move(values), std::move(weights), std::vector<Fate>(count)};
}

}  // namespace

Replicates ConditionalCdf::totals() const {
  Replicates sums;
  for (const Batch& batch : batches)
    sums.values[batch.replicate] +=
        std::inner_product(batch.masses.begin(), batch.masses.end(), weights_of(batch), 0.0);
  return sums;
}

std::vector<Atom> ConditionalCdf::atoms() const {
  std::map<double, Replicates> found;
  for (const Batch& batch : batches)
    for (const PointMass& point_mass : batch.point_masses)
      if (point_mass.kind == PointMass::Kind::flat)
        found[point_mass.value].values[batch.replicate] = 1;
  std::erase_if(found, [](const auto& entry) {
    return std::isfinite(entry.first) && entry.second.mean() * kReplicates < 2;
  });
  for (auto& [value, mass] : found) mass = {};
  const Replicates total = totals();
  for (const Batch& batch : batches) {
    for (const PointMass& point_mass : batch.point_masses) {
      if (const auto atom = found.find(point_mass.value); atom != found.end())
        atom->second.values[batch.replicate] +=
            weights_of(batch)[point_mass.line] * point_mass.mass / total.values[batch.replicate];
    }
  }
  std::vector<Atom> result;
  result.reserve(found.size());
  for (const auto& [value, mass] : found) result.push_back({value, mass});
  return result;
}

double ConditionalCdf::share_of(PointMass::Kind kind) const {
  double mass = 0;
  for (const Batch& batch : batches)
    for (const PointMass& point_mass : batch.point_masses)
      mass += point_mass.kind == kind
                  ? std::abs(weights_of(batch)[point_mass.line]) * point_mass.mass
                  : 0;
  return mass / (kReplicates * totals().mean());
}

std::vector<Replicates> ConditionalCdf::below(std::span<const double> transformed_values,
                                              std::span<const Atom> left_out) const {
  std::vector<Replicates> result(transformed_values.size());
  std::vector<double> levels(transformed_values.size());
  std::ranges::transform(transformed_values, levels.begin(),
                         [&](double transformed) { return transform.value(transformed); });
  const Replicates total = totals();
  const bool parallel =
      transformed_values.size() * batches.size() * batches[0].pieces.size() > 200000;
  for_chunks(kReplicates, 1, parallel, [&](std::size_t replicate, std::size_t) {
    std::vector<double> whole(transformed_values.size() +
                              1);  // By the first transformed value that is past them.
    std::vector<double> parts(transformed_values.size());
    CrossingQueue queue(parts);
    for (const Batch& batch : batches) {
      if (batch.replicate != replicate) continue;
      const double* const line_weights = weights_of(batch);
      for (std::size_t line = 0; line * transformed_values.size() < batch.cdf_sums.size(); ++line)
        for (std::size_t level = 0; level < transformed_values.size(); ++level)
          parts[level] +=
              line_weights[line] * batch.cdf_sums[line * transformed_values.size() + level];
      for (const MonotoneSegment& piece : batch.pieces) {
        std::size_t level = count_below(transformed_values, piece.low);
        for (; level < transformed_values.size() && transformed_values[level] < piece.high; ++level)
          queue.push(piece, line_weights[piece.line], level, transformed_values[level]);
        whole[level] += line_weights[piece.line] * piece.mass;
      }
      for (const PointMass& point_mass : batch.point_masses)
        if (!std::ranges::binary_search(left_out, point_mass.value, {}, &Atom::value))
          whole[count_below(levels, point_mass.value)] +=
              line_weights[point_mass.line] * point_mass.mass;
    }
    queue.flush();
    double passed = 0;
    for (std::size_t level = 0; level < transformed_values.size(); ++level) {
      passed += whole[level];
      result[level].values[replicate] = (passed + parts[level]) / total.values[replicate];
    }
  });
  return result;
}

std::vector<Replicates> ConditionalCdf::below_thresholds() {
  const std::size_t count = thresholds.size();
  for (Batch& batch : batches) {
    if (batch.pieces.empty() && batch.point_masses.empty()) continue;
    batch.cdf_sums.resize(batch.masses.size() * count);
    const auto add_from = [&](std::size_t level, std::size_t line, double mass) {
      for (; level < count; ++level) batch.cdf_sums[line * count + level] += mass;
    };
    CrossingQueue queue(batch.cdf_sums);
    for (const MonotoneSegment& piece : batch.pieces) {
      std::size_t level = count_below(thresholds, piece.low);
      for (; level < count && thresholds[level] < piece.high; ++level)
        queue.push(piece, 1, piece.line * count + level, thresholds[level]);
      add_from(level, piece.line, piece.mass);
    }
    queue.flush();
    for (const PointMass& point_mass : batch.point_masses)
      add_from(count_below(levels, point_mass.value), point_mass.line, point_mass.mass);
    batch.pieces = std::vector<MonotoneSegment>();
    batch.point_masses = std::vector<PointMass>();
  }
  return below(thresholds);
}

Outcomes ConditionalCdf::points(const Batch& batch, const std::array<double, 2>& edges) const {
  static const Rule gauss = Recurrence::beta(1, 1, 6).gauss(6);
  std::vector<double> values;
  std::vector<double> masses;
  const auto cover = [&](const MonotoneSegment& piece, double from, double to) {
    for (std::size_t i = 0; i < gauss.nodes.size(); ++i) {
      const double s = from + (to - from) * gauss.nodes[i];
      values.push_back(transform.value(piece.shape(s)));
      masses.push_back(weights_of(batch)[piece.line] * piece.weight * piece.width *
                       std::abs(to - from) * gauss.weights[i] *
                       normal_pdf(piece.origin + piece.width * s));
    }
  };
  const std::array transformed_values{transform.transformed(edges[0]),
                                      transform.transformed(edges[1])};
  for (const MonotoneSegment& piece : batch.pieces) {
    double from = piece.from;
    for (const double transformed : transformed_values) {
      if (transformed <= piece.low || transformed >= piece.high) continue;
      const double cut = piece.shape.crossing(transformed, piece.from, piece.to);
      cover(piece, from, cut);
      from = cut;
    }
    cover(piece, from, piece.to);
  }
  for (const PointMass& point_mass : batch.point_masses) {
    values.push_back(point_mass.value);
    masses.push_back(weights_of(batch)[point_mass.line] * point_mass.mass);
  }
  return one_column(std::move(values), std::move(masses));
}

Outcomes ConditionalCdf::ends(const Batch& batch) const {
  std::vector<double> values;
  std::vector<double> masses;
  for (const PointMass& point_mass : batch.point_masses) {
    if (point_mass.kind != PointMass::Kind::end) continue;
    values.push_back(point_mass.value);
    masses.push_back(weights_of(batch)[point_mass.line] * point_mass.mass);
  }
  return one_column(std::move(values), std::move(masses));
}

}  // namespace epiuq::compartments
