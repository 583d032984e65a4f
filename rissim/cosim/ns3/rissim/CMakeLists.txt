# Builds as ns-3's contrib/rissim, or alone against an installed ns-3. See README.md.
if(NOT COMMAND build_lib)
  cmake_minimum_required(VERSION 3.20)
  project(rissim CXX)
  include(installed-ns3.cmake)
endif()

build_lib(
  LIBNAME rissim
  SOURCE_FILES
    helper/rissim-helper.cc
    model/rissim-channel-packets.cc
    model/rissim-channel.cc
    model/rissim-energy-model.cc
    model/rissim-flow-control.cc
    model/rissim-net-device.cc
    model/rissim-process.cc
  HEADER_FILES
    helper/rissim-helper.h
    model/rissim-channel.h
    model/rissim-energy-model.h
    model/rissim-flow-control.h
    model/rissim-net-device.h
    model/rissim-process.h
  LIBRARIES_TO_LINK
    ${libenergy}
    ${libmobility}
    ${libnetwork}
    ${libtraffic-control}
)
