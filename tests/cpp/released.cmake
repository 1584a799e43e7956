# Canaries for ../cmake/released_names.cmake.
function(expect_probe_error what source expected)
  set(folder ${CMAKE_CURRENT_BINARY_DIR}/canaries)
  set(compile ${CMAKE_CXX_COMPILER} -std=c++20 -fsyntax-only -I${folder} ${source})
  add_test(NAME "a released ${what} is found"
           COMMAND ${CMAKE_COMMAND} "-Dcompile=${compile}" "-Dexpected=${expected}"
                   -P ${CMAKE_CURRENT_FUNCTION_LIST_DIR}/compile_errors/expect.cmake)
endfunction()

file(CONFIGURE OUTPUT canaries/handoff/core/id.hpp CONTENT "namespace handoff { class Id; }\n")
expect_probe_error("header that has lost a name"
                   ${CMAKE_CURRENT_BINARY_DIR}/alone/handoff/core/id.hpp.cpp "error: [^\n]*Tier")

set(canary "namespace handoff { struct Row { int key; }; }\n")
append_member_probes(canary canary Row "key;value")
file(CONFIGURE OUTPUT canaries/members.cpp CONTENT "${canary}")
expect_probe_error("class that has lost a member"
                   ${CMAKE_CURRENT_BINARY_DIR}/canaries/members.cpp "error: [^\n]*value")
