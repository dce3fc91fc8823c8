"""The granule sizes of one reactor, from its cycles and its lab results."""
