cmake_minimum_required(VERSION 3.20)
project(netsynth_ros)

option(NETSYNTH_INSTALL_PYTHON "Install the Python sources; off where pip has done so" ON)
option(NETSYNTH_COMPILE "Compile the solver for this processor, so that no launch has to" ON)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(diagnostic_msgs REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)
find_package(Python3 REQUIRED COMPONENTS Interpreter)
include(scripts/wheel_includes.cmake)

file(GLOB interfaces RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces}
  DEPENDENCIES diagnostic_msgs geometry_msgs std_msgs)

function(install_executable name module destination)
  configure_file(scripts/executable.in executables/${name} @ONLY
    FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE
      GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS "${CMAKE_CURRENT_BINARY_DIR}/executables/${name}" DESTINATION ${destination})
endfunction()

foreach(node synthesis_node repair_node nav2_deployer map_node sim_node rviz_node web_node
    loopback_robot)
  install_executable(${node} ros.${node} lib/${PROJECT_NAME})
endforeach()
install_executable(netsynth cli lib/${PROJECT_NAME})

if(NETSYNTH_INSTALL_PYTHON)
  # rosidl installs a Python package of the same name. Ours goes into that folder, and rosidl
  # gets our __init__.py, so that it does not matter which of the two is installed last.
  configure_file(netsynth_ros/__init__.py rosidl_generator_py/netsynth_ros/__init__.py COPYONLY)
  install(DIRECTORY netsynth_ros/ DESTINATION "${PYTHON_INSTALL_DIR}/netsynth_ros"
    PATTERN "__pycache__" EXCLUDE)
  install(DIRECTORY config/presets DESTINATION "${PYTHON_INSTALL_DIR}/netsynth_ros")
  install_executable(netsynth cli bin)
  if(NETSYNTH_COMPILE)
    configure_file(scripts/compile_solver.cmake.in compile_solver.cmake @ONLY)
    install(SCRIPT "${CMAKE_CURRENT_BINARY_DIR}/compile_solver.cmake")
  endif()
endif()

install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)

if(BUILD_TESTING)
  enable_testing()
  add_test(NAME pytest WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}"
    COMMAND "${Python3_EXECUTABLE}" -m pytest -p no:cacheprovider
      "--junit-xml=${CMAKE_CURRENT_BINARY_DIR}/test_results/netsynth_ros/pytest.xml")
  set_tests_properties(pytest PROPERTIES TIMEOUT 3600)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
