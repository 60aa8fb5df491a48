// Nearbox for C++17: an embedded object database with built-in vector search.
//
// Every object here frees what it holds, and every failure is a nearbox::Error. Start at nearbox::Store and
// NEARBOX_ENTITY.
#pragma once

#include "nearbox/link.hpp"
#include "nearbox/store.hpp"
