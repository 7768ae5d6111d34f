#include "ode/run_paths.hpp"

#include <cmath>

#include "numerics/point.hpp"
#include "ode/batch_driver.hpp"
#include "ode/reproduction.hpp"
#include "runtime/work.hpp"

namespace epiuq::compartments {
namespace {

// Empirical: the cost of a value at one time, and of an input, in arithmetic operations. See the
// benchmarks.
constexpr double kValueCost = 20;
constexpr double kInputCost = 200;

// Keeps what passes on its way to another reader.
class Recorder final : public Reader {
 public:
  Recorder(const Observable& observable, Reader& reader, Recording& recording)
      : observable_(observable), reader_(reader), recording_(recording) {}

  void begin(const Matrix& inputs, std::size_t first, const Row* starts) override {
    rows_.assign(starts, starts + observable_.curves.size());
    has_logarithms_.clear();
    reader_.begin(inputs, first, starts);
  }

  void read(const Segment& segment) override {
    reader_.read(segment);
    if (!has_room()) return;
    const auto keep = [&](const Row* rows, std::size_t count) {
      rows_.insert(rows_.end(), rows, rows + count);
    };
    keep(segment.end, 1);
    keep(segment.quartics, observable_.curves.size() * kQuarticTerms);
    has_logarithms_.push_back(segment.logarithms != nullptr);
    if (segment.logarithms != nullptr)
      keep(segment.logarithms, observable_.first_members.back() * kQuarticTerms);
  }

  void finish(const Ending& ending) override {
    reader_.finish(ending);
    if (!has_room()) {
      recording_ = {};
      return;
    }
    recording_.bytes += rows_.size() * sizeof(Row);
    recording_.batches.push_back({rows_, has_logarithms_, ending});
  }

 private:
  bool has_room() const {
    return recording_.bytes + rows_.size() * sizeof(Row) < recording_.most_bytes;
  }

  const Observable& observable_;
  Reader& reader_;
  Recording& recording_;
  std::vector<Row> rows_;
  std::vector<bool> has_logarithms_;
};

Outcomes room_for(const Quantity& quantity, const Matrix& inputs) {
  const std::size_t lanes = (inputs.columns() + kWidth - 1) / kWidth * kWidth;
  const std::size_t outputs = quantity.observable->outputs();
  Outcomes outcomes;
  outcomes.columns = quantity.columns();
  outcomes.stride = quantity.columns() + kMaxLanes;
  outcomes.values.resize(lanes * outputs * outcomes.stride);
  outcomes.fates.resize(lanes);
  outcomes.trough_times.resize(lanes, kInfinity);
  outcomes.populations.resize(lanes);
  outcomes.work =
      static_cast<double>(lanes) * (kValueCost * static_cast<double>(outputs * quantity.columns()) +
                                    kInputCost * static_cast<double>(inputs.rows()));
  return outcomes;
}

// Steady states and reproduction numbers are not read from curves, so they have none.
std::unique_ptr<Reader> reader_for(const Quantity& quantity, Outcomes& outcomes) {
  if (quantity.kind == Quantity::Kind::trajectory) return trajectory_reader(quantity, outcomes);
  if (quantity.kind >= Quantity::Kind::steady_state) return nullptr;
  return functional_reader(quantity, outcomes);
}

void read_steps(const Observable& observable, const HermiteCurves& curves, std::size_t half,
                Reader& reader) {
  const std::size_t amounts = observable.system->compartments() - observable.system->counters;
  std::vector<Row> quartics(observable.curves.size() * kQuarticTerms);
  Row end{};
  for (std::size_t knot = 1; knot < curves.knots.size(); ++knot) {
    for (std::size_t k = 0; k < observable.curves.size(); ++k) {
      dispatch([&]<InstructionSet Set> {
        hermite_segment_kernel<Set>(curves.curve(k, half), observable.curves[k][0] >= amounts, knot,
                                    end, &quartics[k * kQuarticTerms]);
      });
    }
    reader.read({&end, quartics.data()});
  }
}

void read_lockstep(const Observable& observable, const Matrix& inputs, const LockstepPaths& paths,
                   Reader& reader) {
  std::vector<Row> starts(observable.curves.size());
  Ending ending;
  ending.rtol.fill(paths.rtol);
  for (std::size_t first = 0; first < inputs.columns(); first += kWidth) {
    const HermiteCurves& curves = paths.batches[first / kFloatWidth];
    const std::size_t half = first % kFloatWidth / kWidth;
    for (std::size_t k = 0; k < starts.size(); ++k) starts[k] = *curves.curve(k, half).start;
    reader.begin(inputs, first, starts.data());
    if (!reader.read_whole(curves, half)) read_steps(observable, curves, half, reader);
    reader.finish(ending);
  }
}

void record(LockstepPaths paths, Recording& recording) {
  std::size_t bytes = 0;
  for (const HermiteCurves& curves : paths.batches) bytes += curves.bytes();
  if (bytes >= recording.most_bytes) return;
  recording.bytes = bytes;
  recording.lockstep = std::move(paths);
}

void find_reproduction_numbers(const Quantity& quantity, const Matrix& inputs, Outcomes& outcomes) {
  const System& system = *quantity.observable->system;
  const Tape& tape = *quantity.observable->tape;
  std::vector<Row> registers(tape.registers);
  for (const auto& [place, value] : tape.constants) registers[place].fill(value);
  registers[tape.compartments].fill(system.t0);
  for (std::size_t first = 0; first < inputs.columns(); first += kWidth) {
    set_up(tape, inputs, first, registers.data());
    for (std::size_t i = 0; i < tape.compartments; ++i)
      registers[i] = registers[tape.places[system.starts[i]]];
    const auto [roots, work] =
        reproduction_numbers(system, tape, quantity, registers.data(), interpreter());
    for (std::size_t lane = 0; lane < kWidth; ++lane) {
      outcomes.values[(first + lane) * outcomes.stride] = roots[lane];
      if (std::isnan(roots[lane])) outcomes.fates[first + lane] = Fate::diverged;
    }
    outcomes.work += work;
    checkpoint();
  }
}

}  // namespace

bool is_recordable(const Quantity& quantity) {
  return quantity.kind < Quantity::Kind::steady_state && std::isfinite(quantity.times.back()) &&
         !quantity.observable->curves.empty();
}

Outcomes run_paths(const Quantity& quantity, const Matrix& inputs, const SolverSettings& settings,
                   Recording* recording) {
  count_evaluations(Spender::paths, inputs.columns());
  Outcomes outcomes = room_for(quantity, inputs);
  const std::unique_ptr<Reader> reader = reader_for(quantity, outcomes);
  const auto solve = quantity.observable->system->discrete ? iterate_paths : integrate_paths;
  if (auto paths = settings.lockstep_rtol > 0 ? solve_in_lockstep(quantity, inputs, settings)
                                              : std::nullopt) {
    read_lockstep(*quantity.observable, inputs, *paths, *reader);
    std::copy_n(paths->populations.begin(), outcomes.paths(), outcomes.populations.begin());
    outcomes.work += paths->work;
    if (recording != nullptr) record(*std::move(paths), *recording);
  } else if (quantity.kind == Quantity::Kind::reproduction) {
    find_reproduction_numbers(quantity, inputs, outcomes);
  } else if (reader && recording != nullptr) {
    Recorder recorder(*quantity.observable, *reader, *recording);
    recording->work = solve({quantity, inputs, settings, &recorder, outcomes});
    outcomes.work += recording->work;
  } else {
    const double work = solve({quantity, inputs, settings, reader.get(), outcomes});
    outcomes.work += work;
  }
  outcomes.fates.resize(inputs.columns());
  return outcomes;
}

Outcomes replay_paths(const Quantity& quantity, const Matrix& inputs, const Recording& recording) {
  const Observable& observable = *quantity.observable;
  Outcomes outcomes = room_for(quantity, inputs);
  const std::unique_ptr<Reader> reader = reader_for(quantity, outcomes);
  if (recording.batches.empty()) read_lockstep(observable, inputs, recording.lockstep, *reader);
  for (std::size_t k = 0; k < recording.batches.size(); ++k) {
    const Recording::Batch& batch = recording.batches[k];
    reader->begin(inputs, k * kWidth, batch.rows.data());
    const Row* rows = batch.rows.data() + observable.curves.size();
    for (const bool has_logarithms : batch.has_logarithms) {
      const Row* const logarithms = rows + 1 + observable.curves.size() * kQuarticTerms;
      reader->read({rows, rows + 1, has_logarithms ? logarithms : nullptr});
      rows = logarithms + (has_logarithms ? observable.first_members.back() * kQuarticTerms : 0);
    }
    reader->finish(batch.ending);
  }
  outcomes.work += recording.work + recording.lockstep.work;
  outcomes.fates.resize(inputs.columns());
  return outcomes;
}

}  // namespace epiuq::compartments
