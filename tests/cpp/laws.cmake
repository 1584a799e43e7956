function(expect_compile_error case expected)
  set(folder ${CMAKE_CURRENT_FUNCTION_LIST_DIR}/compile_errors)
  set(includes "$<TARGET_PROPERTY:handoff_tests,INCLUDE_DIRECTORIES>")
  # The compiler searches its own folders anyway, and naming one would upset their order.
  list(JOIN CMAKE_CXX_IMPLICIT_INCLUDE_DIRECTORIES "|" implicit)
  string(REPLACE "+" "." implicit "${implicit}")
  set(includes "$<FILTER:${includes},EXCLUDE,^(${implicit})$>")
  set(compile ${CMAKE_CXX_COMPILER} -std=c++20 -fsyntax-only -DCASE_${case}
              "-I$<JOIN:${includes},$<SEMICOLON>-I>" ${folder}/monoids.cpp)
  add_test(NAME "a compile error names ${expected} (${case})"
           COMMAND ${CMAKE_COMMAND} "-Dcompile=${compile}" "-Dexpected=${expected}"
                   -P ${folder}/expect.cmake)
endfunction()

expect_compile_error(name "monoid.name")
expect_compile_error(zero "monoid.zero")
expect_compile_error(plus "monoid.plus")
expect_compile_error(returning "plus must change its first argument")
expect_compile_error(by_value "plus must change its first argument")
expect_compile_error(load "load must change its value")
expect_compile_error(copy_leaf "copy_leaf must change its first argument")
expect_compile_error(move_leaf "move_leaf must change its first argument")
expect_compile_error(observe "observe must change its first argument")
expect_compile_error(unlisted "is not listed in record")
expect_compile_error(replica "monoid.join")
expect_compile_error(law "Law::join_below_plus")
