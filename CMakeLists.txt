cmake_minimum_required(VERSION 3.16)
project(hybrid_belief_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB interfaces RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)

# The ROS wheels export include folders that they do not ship, which CMake treats as an error.
foreach(package builtin_interfaces geometry_msgs service_msgs std_msgs)
  set(target ${package}::${package}__rosidl_generator_py)
  if(TARGET ${target})
    get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
    set(existing "")
    foreach(folder ${folders})
      if(EXISTS ${folder})
        list(APPEND existing ${folder})
      endif()
    endforeach()
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${existing}")
  endif()
endforeach()

# CMake refuses to export a path inside the sources, and numpy's is one if the venv is there.
set(target ${PROJECT_NAME}__rosidl_generator_py)
if(TARGET ${target})
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  if(folders)
    list(TRANSFORM folders REPLACE "^(/.*)$" "$<BUILD_INTERFACE:\\1>")
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${folders}")
  endif()
endif()

# rosidl already installs a Python package of this name, so ament_python_install_package would
# clash with it. The sources are laid over that package instead.
ament_get_python_install_dir(python_dir)
install(DIRECTORY ${PROJECT_NAME} DESTINATION ${python_dir} PATTERN __pycache__ EXCLUDE)
install(DIRECTORY msg/ DESTINATION ${python_dir}/${PROJECT_NAME}/recordings/definitions)
install(FILES package.xml DESTINATION ${python_dir}/${PROJECT_NAME})  # For the version.
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

# An executable that calls main() of a module, with the Python that the messages were built for.
# `interrupted` is its exit status after a signal.
find_package(Python3 REQUIRED COMPONENTS Interpreter)
function(install_entry_point name module destination interrupted)
  set(script ${CMAKE_CURRENT_BINARY_DIR}/entry_points/${name})
  configure_file(resource/entry_point.in ${script} @ONLY)
  install(PROGRAMS ${script} DESTINATION ${destination})
endfunction()

foreach(node belief_node hypothesis_manager nav2_masks player)
  install_entry_point(${node} nodes.${node} lib/${PROJECT_NAME} 0)
endforeach()
install_entry_point(demo nodes.demo share/${PROJECT_NAME} 130)
install_entry_point(hybrid-belief cli.main bin 130)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(pytest test TIMEOUT 1800 WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
