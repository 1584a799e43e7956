// The law checker, for programs that define HANDOFF_COMPILED_CHECKER.

#include <handoff/laws/check_laws.hpp>
#include <handoff/laws/checker.hpp>
#include <vector>

namespace handoff::detail {

LawReport run_compiled_checker(const Subject& subject, const std::vector<AnyValue>& samples,
                               const LawOptions& options) {
  return LawChecker(subject, samples, options).run();
}

}  // namespace handoff::detail
