cmake_minimum_required(VERSION 3.16)
project(recrawl_crawler CXX)

find_package(recrawl 0.2 REQUIRED)
# 7.66 brought curl_multi_poll.
find_package(CURL 7.66 REQUIRED)

add_executable(crawler main.cpp options.cpp)
target_compile_features(crawler PRIVATE cxx_std_17)
target_compile_options(crawler PRIVATE -Wall -Wextra -Wpedantic)
target_link_libraries(crawler PRIVATE recrawl::recrawl CURL::libcurl)
