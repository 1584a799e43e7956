# Precompiles a header from the target's include path, in a way that ccache can share between
# checkouts.
function(precompile target header)
  target_precompile_headers(${target} PRIVATE <${header}>)
  if(NOT CMAKE_CXX_COMPILER_LAUNCHER MATCHES "(^|/)ccache$")
    return()
  endif()
  # What ccache's manual asks for with a precompiled header. No other target is given this slack.
  set(settings CCACHE_SLOPPINESS=pch_defines,time_macros,include_file_mtime,include_file_ctime)

  if(CMAKE_CXX_COMPILER_ID MATCHES Clang)
    target_compile_options(${target} PRIVATE "SHELL:-Xclang -fno-pch-timestamp")
    # Clang's precompiled header holds absolute paths. So ccache is told to hash a file beside it
    # instead, which holds the same code, preprocessed and without paths.
    set(stem ${CMAKE_CURRENT_BINARY_DIR}/CMakeFiles/${target}.dir/cmake_pch.hxx)
    list(APPEND settings CCACHE_PCH_EXTSUM=1)
    # CMake would also pass the header itself, by an absolute path that ccache does not shorten.
    set(CMAKE_CXX_COMPILE_OPTIONS_USE_PCH -Xclang -include-pch -Xclang <PCH_FILE> PARENT_SCOPE)
    set(includes "$<TARGET_PROPERTY:${target},INCLUDE_DIRECTORIES>")
    # Naming one of the compiler's own folders would upset their order.
    set(includes "$<FILTER:${includes},EXCLUDE,^/usr/include$>")
    add_custom_command(
      OUTPUT ${stem}.pch.sum DEPENDS ${stem} DEPFILE ${stem}.pch.sum.d COMMAND_EXPAND_LISTS VERBATIM
      COMMAND ${CMAKE_CXX_COMPILER} -std=c++20 -x c++ -w -E -P -dD ${stem} -o ${stem}.pch.sum
              -fmacro-prefix-map=${PROJECT_SOURCE_DIR}=. -MD -MF ${stem}.pch.sum.d
              "-I$<JOIN:${includes},;-I>")
    target_sources(${target} PRIVATE ${stem}.pch.sum)
  endif()
  set_property(TARGET ${target} PROPERTY CXX_COMPILER_LAUNCHER
               env ${settings} ${CMAKE_CXX_COMPILER_LAUNCHER})
endfunction()
