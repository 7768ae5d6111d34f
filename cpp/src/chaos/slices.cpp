#include "chaos/slices.hpp"

#include <algorithm>
#include <numeric>

#include "epiuq/numerics/threads.hpp"

namespace epiuq::chaos {
namespace {

constexpr std::size_t kLinesInTask = 32;
constexpr std::size_t kMostBytes = 300000000;

std::size_t bytes_of(const Pieces& pieces) {
  std::size_t bytes = 0;
  for (const Pieces::Batch& batch : pieces.batches)
    bytes += batch.pieces.capacity() * sizeof(Piece) + batch.specks.capacity() * sizeof(Speck);
  return bytes;
}

// Returns the number of paths run.
std::size_t extend(const Experiment& whole, const Slicing& slicing, const Family& family,
                   std::vector<Pieces>& columns, std::size_t done, std::size_t goal,
                   std::size_t paths_a_line) {
  const Experiment experiment = whole.only(family.columns);
  std::vector<Ruler> rulers;
  rulers.reserve(family.columns.size());
  for (const std::size_t column : family.columns) rulers.push_back(columns[column].ruler);
  const std::size_t lines = std::min(kLinesInTask, goal - done);
  const std::size_t tasks = kReplicates * (goal - done) / lines;
  std::vector<std::vector<Pieces::Batch>> traced(tasks);
  std::vector<std::size_t> paths(tasks);
  experiment.spread(tasks, tasks * lines * paths_a_line, [&](std::size_t task) {
    traced[task] = trace(experiment, slicing, family.axes, rulers, task % kReplicates,
                         done + task / kReplicates * lines, lines, paths[task]);
  });
  for (auto& batches : traced)
    for (std::size_t k = 0; k < batches.size(); ++k)
      columns[family.columns[k]].batches.push_back(std::move(batches[k]));
  return std::accumulate(paths.begin(), paths.end(), std::size_t{0});
}

void slice_family(const Experiment& experiment, const Slicing& slicing, Family family,
                  std::vector<Pieces>& columns, const Judge& judge) {
  std::size_t paths = 0;
  for (std::size_t done = 0, goal = slicing.first_lines; !family.columns.empty();) {
    paths += extend(experiment, slicing, family, columns, done, goal,
                    done == 0 ? 30 : paths / (kReplicates * done));
    std::size_t bytes = 0;
    for (const std::size_t column : family.columns) bytes += bytes_of(columns[column]);
    const auto affords = [&](std::size_t factor) {
      return factor * paths <= experiment.budget() && factor * bytes <= kMostBytes;
    };
    const bool last = !affords(2);
    std::vector<double> ratios(family.columns.size());
    for_chunks(ratios.size(), 1, bytes > 200000, [&](std::size_t k, std::size_t) {
      ratios[k] = judge(family.columns[k], columns[family.columns[k]], last);
    });
    std::vector<std::size_t> open;
    double nearest = kInfinity;
    for (std::size_t k = 0; k < ratios.size(); ++k) {
      if (ratios[k] > 1 && !last) {
        open.push_back(family.columns[k]);
        nearest = std::min(nearest, ratios[k]);
      } else {
        columns[family.columns[k]].batches = {};
      }
    }
    family.columns = std::move(open);
    done = goal;
    goal *= nearest > 4 && affords(4) ? 4 : 2;
  }
}

}  // namespace

void slice(const Experiment& experiment, const Slicing& slicing, const Judge& judge) {
  Bearings bearings = take_bearings(experiment, slicing.largest_family);
  for (Family& family : bearings.families)
    slice_family(experiment, slicing, std::move(family), bearings.columns, judge);
}

}  // namespace epiuq::chaos
