cmake_minimum_required(VERSION 3.18)
project(detect LANGUAGES CXX)

find_package(Torch REQUIRED)
add_executable(detect detect.cpp)
target_link_libraries(detect PRIVATE torch)
target_compile_features(detect PRIVATE cxx_std_20)
