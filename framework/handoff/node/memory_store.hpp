#pragma once

#include <cstddef>
#include <handoff/node/storage/opening.hpp>
#include <map>
#include <string>
#include <utility>
#include <vector>

namespace handoff {

/// A store for a node's rows that lives in memory, for tests and simulations.
class MemoryStore {
 public:
  void write(std::vector<Row> rows) {
    for (Row& row : rows) {
      if (row.value.empty()) {
        rows_.erase(row.key);
      } else {
        rows_.insert_or_assign(std::move(row.key), std::move(row.value));
      }
    }
  }

  [[nodiscard]] std::size_t size() const { return rows_.size(); }

  [[nodiscard]] std::vector<Row> rows() const {
    std::vector<Row> all;
    all.reserve(rows_.size());
    for (const auto& [key, value] : rows_) all.push_back({key, value});
    return all;
  }

 private:
  std::map<std::string, std::string> rows_;
};

}  // namespace handoff
