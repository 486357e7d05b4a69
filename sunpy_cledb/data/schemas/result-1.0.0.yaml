%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://sunpy_cledb/schemas/result-1.0.0
title: The result of an inversion
description: >
  The root of an ASDF result, and the JSON in the DESCRIPTION extension of a FITS result.
type: object
required: [format, format_version, shape, wcs, lines, quantile_percentages, meta, arrays]
properties:
  format:
    enum: [sunpy_cledb result]
  format_version:
    enum: [1]
  shape:
    description: Rows and columns of the image.
    type: array
    items: {type: integer, minimum: 1}
    minItems: 2
    maxItems: 2
  wcs:
    description: FITS keywords of the two helioprojective axes, with the date and the observer.
    type: object
    required: [CTYPE1, CTYPE2]
    additionalProperties:
      type: [string, number]
  lines:
    type: array
    items: {type: string}
    minItems: 1
  quantile_percentages:
    type: array
    items: {type: number}
  meta:
    description: The method, its settings, the prior, the database and what was assumed.
    type: object
  arrays:
    type: array
    items:
      type: object
      required: [name, shape, unit]
      properties:
        name: {type: string}
        shape:
          type: array
          items: {type: integer, minimum: 1}
          minItems: 2
          maxItems: 4
        unit: {type: string}
...
