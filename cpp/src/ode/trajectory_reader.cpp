// Outputs at given times, from the solver's dense output.
//
// A count over a window is a sum of counts over shorter intervals, and never a difference of two
// totals. So a small count late in a large outbreak keeps its digits.
#include <algorithm>
#include <optional>

#include "numerics/point.hpp"
#include "ode/reader.hpp"

namespace epiuq::compartments {
namespace {

// One reading at all the times, for each lane.
class Series {
 public:
  Series(const Reading& reading, std::size_t members, const std::vector<double>& times)
      : cuts_(times), record_{nullptr, nullptr, 0, members, reading.window > 0} {
    if (record_.is_counter) cut_at_windows(times, reading.window);
    count_ = cuts_.size();
    at_start_ = std::ranges::upper_bound(cuts_, 0.0) - cuts_.begin();
    cuts_.insert(cuts_.begin(), 0);
    cuts_.resize(cuts_.size() + kMaxLanes, kInfinity);
  }

  // The values go to a row of `values` for each lane.
  void begin(const Row& start, double* values, std::size_t stride) {
    values_ = values;
    stride_ = stride;
    record_.times = cuts_.data() + 1;
    record_.values = record_.is_counter ? counts_.data() : values;
    record_.stride = record_.is_counter ? count_ + kMaxLanes : stride;
    record_.next.fill(at_start_);
    record_.due.fill(record_.times[at_start_]);
    record_.carried = {};
    for (std::size_t lane = 0; lane < kWidth; ++lane)
      std::fill_n(record_.values + lane * record_.stride, at_start_, start[lane]);
  }

  void read_whole(const HermiteCurve& curve) {
    room_.resize(padded(count_));
    dispatch([&]<InstructionSet Set> {
      hermite_values_kernel<Set>(curve, record_.is_counter, record_.times, count_, room_.data(),
                                 record_.values, record_.stride);
    });
    record_.next.fill(count_);
  }

  CurveRecord& record() { return record_; }
  double at(std::size_t lane, std::size_t column) const { return values_[lane * stride_ + column]; }

  void finish() {
    for (std::size_t lane = 0; lane < kWidth; ++lane) {
      double* const row = record_.values + lane * record_.stride;
      std::fill(row + record_.next[lane], row + count_, kNaN);
      if (record_.is_counter) sum_windows(row, values_ + lane * stride_);
    }
  }

 private:
  void cut_at_windows(const std::vector<double>& times, double window) {
    for (const double time : times) cuts_.push_back(std::max(time - window, 0.0));
    std::ranges::sort(cuts_);
    cuts_.erase(std::ranges::unique(cuts_).begin(), cuts_.end());
    const auto up_to = [&](double time) -> std::size_t {
      return std::ranges::upper_bound(cuts_, time) - cuts_.begin();
    };
    for (const double time : times) windows_.push_back({up_to(time - window), up_to(time)});
    counts_.resize(kWidth * (cuts_.size() + kMaxLanes));
  }

  // A sliding sum without subtraction: sums backwards from a split, plus one forwards from it.
  void sum_windows(double* counts, double* sums) const {
    std::size_t split = 0;
    std::size_t reached = 0;
    double ahead = 0;
    for (const auto& [begin, end] : windows_) {
      if (begin >= split) {
        for (std::size_t k = end; k > begin + 1; --k) counts[k - 2] += counts[k - 1];
        split = reached = end;
        ahead = 0;
      }
      for (; reached < end; ++reached) ahead += counts[reached];
      *sums++ = begin < end ? counts[begin] + ahead : 0;
    }
  }

  std::vector<double> cuts_;
  std::size_t count_ = 0;
  std::uint32_t at_start_ = 0;
  std::vector<std::array<std::size_t, 2>> windows_;  // The counts that each one spans.
  std::vector<double> counts_;
  std::vector<Row> room_;
  CurveRecord record_;
  double* values_ = nullptr;
  std::size_t stride_ = 0;
};

class TrajectoryReader final : public Reader {
 public:
  TrajectoryReader(const Quantity& quantity, Outcomes& outcomes)
      : quantity_(quantity),
        observable_(*quantity.observable),
        outcomes_(outcomes),
        direct_outputs_(observable_.readings.size(), observable_.outputs()) {
    for (const Reading& reading : observable_.readings)
      series_.emplace_back(reading, observable_.curves[reading.curve].size(), quantity.times);
    if (observable_.is_direct() && observable_.outputs() == series_.size()) {
      for (std::size_t output = 0; output < observable_.outputs(); ++output)
        direct_outputs_[observable_.results[output]] = output;
      return;
    }
    evaluator_.emplace(observable_);
    readings_.resize(series_.size() * kWidth * outcomes.stride);
    if (observable_.next_generation.size > 0) radius_.emplace(observable_.next_generation);
  }

  void begin(const Matrix& inputs, std::size_t first, const Row* starts) override {
    first_ = first;
    time_ = {};
    if (evaluator_) evaluator_->begin(inputs, first);
    const std::size_t stride = outcomes_.stride;
    for (std::size_t k = 0; k < series_.size(); ++k) {
      const Row& start = starts[observable_.readings[k].curve];
      evaluator_ ? series_[k].begin(start, &readings_[k * kWidth * stride], stride)
                 : series_[k].begin(start, row(0, direct_outputs_[k]), series_.size() * stride);
    }
  }

  void read(const Segment& segment) override {
    dispatch([&]<InstructionSet Set> {
      for (std::size_t k = 0; k < series_.size(); ++k) {
        const std::size_t curve = observable_.readings[k].curve;
        Segment own{segment.end, segment.quartics + curve * kQuarticTerms, nullptr,
                    segment.is_whole};
        if (segment.logarithms != nullptr)
          own.logarithms = segment.logarithms + observable_.first_members[curve] * kQuarticTerms;
        record_kernel<Set>(own, time_, series_[k].record());
      }
      advance_kernel<Set>(*segment.end, time_);
    });
  }

  bool read_whole(const HermiteCurves& curves, std::size_t half) override {
    for (std::size_t k = 0; k < series_.size(); ++k)
      series_[k].read_whole(curves.curve(observable_.readings[k].curve, half));
    return true;
  }

  void finish(const Ending& ending) override {
    std::ranges::copy(ending.fates, &outcomes_.fates[first_]);
    for (Series& series : series_) series.finish();
    for (std::size_t column = 0; evaluator_ && column < quantity_.columns(); ++column)
      evaluate(*evaluator_, column);
  }

 private:
  double* row(std::size_t lane, std::size_t output) const {
    return &outcomes_.values[((first_ + lane) * observable_.outputs() + output) * outcomes_.stride];
  }

  void evaluate(OutputEvaluator& evaluator, std::size_t column) {
    for (std::size_t k = 0; k < series_.size(); ++k)
      for (std::size_t lane = 0; lane < kWidth; ++lane)
        evaluator.reading(k)[lane] = series_[k].at(lane, column);
    evaluator.evaluate(quantity_.times[column]);
    outcomes_.work += kWidth * static_cast<double>(observable_.formula->varying_code.size());
    const auto write = [&](std::size_t output, const Row& values) {
      for (std::size_t lane = 0; lane < kWidth; ++lane) row(lane, output)[column] = values[lane];
    };
    if (!radius_) {
      for (std::size_t k = 0; k < observable_.outputs(); ++k) write(k, evaluator.result(k));
      return;
    }
    entries_.resize(observable_.results.size());
    for (std::size_t k = 0; k < entries_.size(); ++k) entries_[k] = evaluator.result(k);
    const double before = radius_->work();
    write(0, (*radius_)(entries_));
    outcomes_.work += radius_->work() - before;
  }

  const Quantity& quantity_;
  const Observable& observable_;
  Outcomes& outcomes_;
  std::vector<Series> series_;
  // Without an evaluator, each reading is written straight to its output.
  std::vector<std::size_t> direct_outputs_;
  std::optional<OutputEvaluator> evaluator_;
  std::vector<double> readings_;
  std::optional<NextGenerationRadius> radius_;
  std::vector<Row> entries_;
  std::size_t first_ = 0;
  Row time_{};
};

}  // namespace

std::unique_ptr<Reader> trajectory_reader(const Quantity& quantity, Outcomes& outcomes) {
  return std::make_unique<TrajectoryReader>(quantity, outcomes);
}

}  // namespace epiuq::compartments
