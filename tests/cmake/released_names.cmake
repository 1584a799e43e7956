# Turns the C++ names in tests/fixtures/releases into code that compiles only while they exist. A
# using-declaration does that for a name of any kind, and calls nothing.

# Each name has a scope of its own, since two enums may have an enumerator in common.
function(append_name_probes output names)
  foreach(name IN LISTS names)
    string(MAKE_C_IDENTIFIER "has ${name}" scope)
    string(APPEND ${output} "namespace ${scope} { using ::handoff::${name}; }\n")
  endforeach()
  set(${output} "${${output}}" PARENT_SCOPE)
endfunction()

function(append_member_probes output scope class names)
  string(MAKE_C_IDENTIFIER "${scope} ${class}" probe)
  string(APPEND ${output} "namespace handoff { struct ${probe} : ${class} {\n")
  foreach(name IN LISTS names)
    string(APPEND ${output} "  using ${class}::${name};\n")
  endforeach()
  set(${output} "${${output}}}; }\n" PARENT_SCOPE)
endfunction()

# A line is a header or a class, " =", and its names.
function(split_line line)
  string(REGEX MATCH "(.*) =(.*)" whole "${line}")
  separate_arguments(names UNIX_COMMAND "${CMAKE_MATCH_2}")
  set(key "${CMAKE_MATCH_1}" PARENT_SCOPE)
  set(names "${names}" PARENT_SCOPE)
endfunction()

# Sets probe_HEADER for each released header, to follow an include of that header alone. Sets
# released_members to a whole source file, which includes them all.
function(read_releases)
  file(GLOB releases CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/tests/fixtures/releases/*)
  foreach(release IN LISTS releases)
    cmake_path(GET release FILENAME commit)
    file(STRINGS ${release}/headers.txt lines)
    foreach(line IN LISTS lines)
      split_line("${line}")
      string(APPEND source "#include <${key}>\n")
      append_name_probes(probe_${key} "${names}")
      set(probe_${key} "${probe_${key}}" PARENT_SCOPE)
    endforeach()
    file(STRINGS ${release}/members.txt lines)
    foreach(line IN LISTS lines)
      split_line("${line}")
      append_member_probes(source "in ${commit}" "${key}" "${names}")
    endforeach()
  endforeach()
  set(released_members "${source}" PARENT_SCOPE)
endfunction()
