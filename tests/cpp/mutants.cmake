# tests/mutants/run.py names a copy of framework/ in which each fault can be switched on.
if(HANDOFF_MUTANTS)
  set(names node node_retirement node_restore keyed keyed_limits reads reads_sim resumed_sync replica tables steady paper sim traces model
            erasure erasure_model erasure_sim host_daily turns doubt migration parking parking_search plain scrub window_clocks
            loss leaf_store packed packed_faults packed_sim)
  list(TRANSFORM names REPLACE ".+" "cpp/\\0.cpp")
  add_executable(handoff_mutants ${names})
  target_include_directories(handoff_mutants BEFORE PRIVATE ${HANDOFF_MUTANTS})
  target_link_libraries(handoff_mutants PRIVATE handoff_test_options Catch2::Catch2WithMain)
  target_compile_options(handoff_mutants PRIVATE -w)
  set_target_properties(handoff_mutants PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
endif()
