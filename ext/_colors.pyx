"""Finds blobs of all colours in one pass over a picture, and pairs them into robots' patterns."""

from libc.math cimport M_PI, atan2, cos, fabs, hypot, rint, sin, sqrt
from libc.stdlib cimport free, malloc

cdef extern from "loops/colors.h" nogil:
    enum:
        WP_COLOR_CELLS
    bint wp_has_vector()
    bint wp_vivid(int cell)
    bint wp_classify_portable(const unsigned char *, Py_ssize_t, const unsigned char *,
                              unsigned char *)
    bint wp_classify_vector(const unsigned char *, Py_ssize_t, const unsigned char *,
                            unsigned char *)
    Py_ssize_t wp_next_classed(const unsigned char *, Py_ssize_t, Py_ssize_t)

cdef enum:
    SMALLEST_BLOB = 6  # Pixels. Anything smaller is taken for noise.
    MOST_PATCHES = 64  # Candidates kept for each of a robot's two patches, to bound the pairing.
    MOST_MATCHES = 8  # Matches reported for one robot.

# A blob counts as a patch if its area, as a share of the patch's, is within these bounds, its axes
# differ by at most this factor, and it fills this share of the ellipse with the same moments.
cdef double LEAST_AREA = 0.5, MOST_AREA = 1.7, MOST_ELONGATION = 1.7, LEAST_SOLIDITY = 0.75
# Two patches count as a pattern if their spacing is right to within this share, and their areas
# differ by at most this factor.
cdef double SPACING_TOLERANCE = 0.15, MOST_INEQUALITY = 1.7
# Standard deviations: of a whole patch's centre (pixels), of its stated height (m), and of the
# angle at which the pattern is fixed to the robot (rad).
cdef double CENTRE_NOISE = 0.4, HEIGHT_ERROR = 0.01, MOUNTING_ERROR = 0.015

cdef struct Run:
    int start, end, blob
    unsigned char color

cdef struct Blob:
    double area, u, v, uu, uv, vv  # sums over its pixels
    int parent, successor
    unsigned char color
    bint cut  # by the edge of the picture

cdef struct Patch:
    double x, y, xx, xy, yy, slope_x, slope_y, share
    Py_ssize_t blob


def vivid(unsigned char[::1] out):
    """Mark the cells of a colour table that may have a class."""
    cdef int cell
    if out.shape[0] != WP_COLOR_CELLS:
        raise ValueError("a colour table has 64 x 64 x 64 cells")
    for cell in range(WP_COLOR_CELLS):
        out[cell] = wp_vivid(cell)


cdef inline int _root(Blob *blobs, int i) noexcept nogil:
    while blobs[i].parent != i:
        blobs[i].parent = blobs[blobs[i].parent].parent
        i = blobs[i].parent
    return i


cdef inline void _join(Blob *blobs, int a, int b) noexcept nogil:
    cdef Blob *kept = blobs + _root(blobs, a)
    cdef Blob *gone = blobs + _root(blobs, b)
    if kept != gone:
        gone.parent = kept.parent
        kept.area += gone.area
        kept.u += gone.u
        kept.v += gone.v
        kept.uu += gone.uu
        kept.uv += gone.uv
        kept.vv += gone.vv
        kept.cut |= gone.cut


cdef inline int _split(const unsigned char *classes, int width, double row, Run *runs,
                       Blob *blobs, int first) noexcept nogil:
    """Cut a row into runs of one class, each a new blob numbered from ``first``."""
    cdef int count = 0, end, start = wp_next_classed(classes, 0, width)
    cdef double n, middle
    while start < width:
        end = start + 1
        while end < width and classes[end] == classes[start]:
            end += 1
        n, middle = end - start, (start + end - 1) / 2.0
        runs[count] = Run(start, end, first + count, classes[start])
        blobs[first + count] = Blob(
            n, n * middle, n * row, n * (middle * middle + (n * n - 1) / 12), n * middle * row,
            n * row * row, first + count, -1, classes[start], row == 0 or start == 0 or end == width)
        count += 1
        start = wp_next_classed(classes, end, width)
    return count


cdef inline void _describe(const Blob *blob, double *out) noexcept nogil:
    cdef double u = blob.u / blob.area, v = blob.v / blob.area
    out[0], out[1], out[2], out[3] = blob.color, blob.area, u, v
    out[4] = blob.uu / blob.area - u * u + 1 / 12.0
    out[5] = blob.uv / blob.area - u * v
    out[6] = blob.vv / blob.area - v * v + 1 / 12.0


cdef class Classifier:
    """Labels the connected regions of each class of colour.

    ``table[b // 4 + 64 * (g // 4) + 4096 * (r // 4)]`` is a colour's class, or 0 for none.
    """

    cdef unsigned char table[WP_COLOR_CELLS]
    cdef bint vector

    def __init__(self, const unsigned char[::1] table, bint vector=True):
        cdef int cell
        if table.shape[0] != WP_COLOR_CELLS:
            raise ValueError("a colour table has 64 x 64 x 64 cells")
        self.vector = vector and wp_has_vector()
        for cell in range(WP_COLOR_CELLS):
            self.table[cell] = table[cell] if table[cell] and wp_vivid(cell) else 0

    def blobs(self, const unsigned char[:, :, ::1] image, double[:, ::1] out):
        """Write a row of ``out`` for each blob, and return their count, even if above its rows.

        A row is class, area, centre (u, v) and second moments (uu, uv, vv). Blobs are
        4-connected. Specks are left out, as is whatever touches the edge of the picture.
        """
        if image.shape[2] != 3 or out.shape[1] != 7 or max(image.shape[0], image.shape[1]) > 32768:
            raise ValueError("the picture must be BGR and under 32768 a side; a blob is 7 numbers")
        cdef int width = image.shape[1]
        if not width:
            return 0
        # Only blobs that reach the previous row are kept, so no picture can need more than this.
        cdef Blob *memory = <Blob *>malloc(width * (4 * sizeof(Blob) + 2 * sizeof(Run) + 1))
        if not memory:
            raise MemoryError
        cdef Py_ssize_t found
        with nogil:
            found = self._sweep(image, out, memory)
        free(memory)
        return found

    cdef Py_ssize_t _sweep(self, const unsigned char[:, :, ::1] image, double[:, ::1] out,
                           Blob *memory) noexcept nogil:
        cdef int width = image.shape[1], row, i, j, root, count, carried
        cdef int above_count = 0, open_count = 0
        cdef Blob *blobs = memory
        cdef Blob *successors = memory + 2 * width
        cdef Run *runs = <Run *>(memory + 4 * width)
        cdef Run *above = runs + width
        cdef unsigned char *classes = <unsigned char *>(above + width)
        cdef Py_ssize_t found = 0
        cdef bint any_color
        for row in range(image.shape[0]):
            if self.vector:
                any_color = wp_classify_vector(&image[row, 0, 0], width, self.table, classes)
            else:
                any_color = wp_classify_portable(&image[row, 0, 0], width, self.table, classes)
            count = _split(classes, width, row, runs, blobs, open_count) if any_color else 0
            i = j = 0
            while i < count and j < above_count:
                if (runs[i].color == above[j].color and runs[i].start < above[j].end
                        and above[j].start < runs[i].end):
                    _join(blobs, above[j].blob, runs[i].blob)
                if runs[i].end < above[j].end:
                    i += 1
                else:
                    j += 1
            carried = 0
            for i in range(count):
                root = _root(blobs, runs[i].blob)
                if blobs[root].successor < 0:
                    successors[carried] = blobs[root]
                    successors[carried].parent = blobs[root].successor = carried
                    carried += 1
                runs[i].blob = blobs[root].successor
            for i in range(open_count):
                if (blobs[i].parent == i and blobs[i].successor < 0 and not blobs[i].cut
                        and blobs[i].area >= SMALLEST_BLOB):
                    if found < out.shape[0]:
                        _describe(blobs + i, &out[found, 0])
                    found += 1
            blobs, successors, open_count = successors, blobs, carried
            runs, above, above_count = above, runs, count
        return found


cdef inline double _rounded(double value, double parts) noexcept nogil:
    return rint(value * parts) / parts


cdef class Matcher:
    """Finds patterns among blobs.

    ``rays[row, column]`` is how far (x, y) the ray through pixel ``step * (column, row)`` goes
    for each metre that it falls from the camera at (x, y, z); NaN if it is of no use. ``error``
    is the calibration's, in metres. A pattern is its front and rear classes, the patches'
    spacing, diameter and height, and the robot's pose as seen from midway between them.
    """

    cdef const double[:, :, ::1] rays
    cdef const double[:, ::1] patterns
    cdef double step, x, y, z, error

    def __init__(self, const double[:, :, ::1] rays, double step, camera, double error,
                 const double[:, ::1] patterns):
        if rays.shape[2] != 2 or patterns.shape[1] != 8 or not step > 0:
            raise ValueError("a ray is 2 numbers, a pattern is 8, and the step is positive")
        self.rays, self.step, self.error, self.patterns = rays, step, error, patterns
        self.x, self.y, self.z = camera

    def match(self, const double[:, ::1] blobs):
        """For each pattern, a list of (x, y, yaw, covariance, front blob, rear blob)."""
        cdef Patch fronts[MOST_PATCHES]
        cdef Patch rears[MOST_PATCHES]
        cdef Py_ssize_t k
        cdef int i, j, front_count, rear_count
        cdef const double *pattern
        cdef double apart
        cdef list matches, result = []
        if blobs.shape[1] != 7:
            raise ValueError("a blob is 7 numbers")
        for k in range(self.patterns.shape[0]):
            pattern, matches = &self.patterns[k, 0], []
            front_count = self._patches(blobs, pattern[0], pattern, fronts)
            rear_count = self._patches(blobs, pattern[1], pattern, rears) if front_count else 0
            for i in range(front_count):
                for j in range(rear_count):
                    apart = hypot(fronts[i].x - rears[j].x, fronts[i].y - rears[j].y)
                    if (fabs(apart / pattern[2] - 1) <= SPACING_TOLERANCE
                            and fronts[i].share <= MOST_INEQUALITY * rears[j].share
                            and rears[j].share <= MOST_INEQUALITY * fronts[i].share
                            and len(matches) < MOST_MATCHES):
                        matches.append(self._pose(fronts + i, rears + j, pattern))
            result.append(matches)
        return result

    cdef int _patches(self, const double[:, ::1] blobs, double color, const double *pattern,
                      Patch *out) noexcept nogil:
        cdef int count = 0
        cdef Py_ssize_t i
        for i in range(blobs.shape[0]):
            if blobs[i, 0] == color and count < MOST_PATCHES:
                out[count].blob = i
                count += self._place(&blobs[i, 0], pattern[3], self.z - pattern[4], out + count)
        return count

    cdef bint _place(self, const double *blob, double diameter, double drop,
                     Patch *patch) noexcept nogil:
        """Put a blob on the plane ``drop`` below the camera, if it is a patch's size and shape."""
        cdef double u = blob[2] / self.step, v = blob[3] / self.step
        if not (drop > 0 and 0 <= u < self.rays.shape[1] - 1 and 0 <= v < self.rays.shape[0] - 1):
            return False
        cdef int column = <int>u, row = <int>v, axis
        cdef double slope[2]
        cdef double per_u[2]  # metres a pixel
        cdef double per_v[2]
        cdef double corner, right, down, twist
        u, v = u - column, v - row
        for axis in range(2):
            corner = self.rays[row, column, axis]
            right = self.rays[row, column + 1, axis] - corner
            down = self.rays[row + 1, column, axis] - corner
            twist = self.rays[row + 1, column + 1, axis] - corner - right - down
            slope[axis] = corner + u * right + v * down + u * v * twist
            per_u[axis] = (right + v * twist) * drop / self.step
            per_v[axis] = (down + u * twist) * drop / self.step
        cdef double pixel = fabs(per_u[0] * per_v[1] - per_u[1] * per_v[0])
        cdef double share = blob[1] * pixel / (M_PI / 4 * diameter * diameter)
        # The blob's second moments on the plane: their trace, and the root of their determinant.
        cdef double spread = sqrt(blob[4] * blob[6] - blob[5] * blob[5]) * pixel, trace = 0
        for axis in range(2):
            trace += (per_u[axis] * per_u[axis] * blob[4] + per_v[axis] * per_v[axis] * blob[6]
                      + 2 * per_u[axis] * per_v[axis] * blob[5])
        if not (LEAST_AREA <= share <= MOST_AREA
                and trace <= spread * (MOST_ELONGATION + 1 / MOST_ELONGATION)
                and blob[1] * pixel >= LEAST_SOLIDITY * 4 * M_PI * spread):
            return False
        # A blob that is not round may be a patch with a piece hidden, which moves its centre.
        cdef double lopsided = diameter * diameter * max(trace / spread - 2, 0) / 16
        cdef double noise = CENTRE_NOISE * CENTRE_NOISE
        patch.slope_x, patch.slope_y, patch.share = slope[0], slope[1], share
        patch.x, patch.y = self.x + drop * slope[0], self.y + drop * slope[1]
        patch.xx = noise * (per_u[0] * per_u[0] + per_v[0] * per_v[0]) + lopsided
        patch.xy = noise * (per_u[0] * per_u[1] + per_v[0] * per_v[1])
        patch.yy = noise * (per_u[1] * per_u[1] + per_v[1] * per_v[1]) + lopsided
        return True

    cdef tuple _pose(self, const Patch *front, const Patch *rear, const double *pattern):
        cdef double heading = atan2(front.y - rear.y, front.x - rear.x)
        cdef double c = cos(heading), s = sin(heading), yaw = heading + pattern[7]
        cdef double arm_x = c * pattern[5] - s * pattern[6], arm_y = s * pattern[5] + c * pattern[6]
        cdef double xx = front.xx + rear.xx, xy = front.xy + rear.xy, yy = front.yy + rear.yy
        cdef double turn = ((s * s * xx - 2 * s * c * xy + c * c * yy) / (pattern[2] * pattern[2])
                            + MOUNTING_ERROR * MOUNTING_ERROR)
        cdef double lean_x = front.slope_x * HEIGHT_ERROR, lean_y = front.slope_y * HEIGHT_ERROR
        cdef double floor = self.error * self.error
        # Rounded to keep messages short: 0.1 mm and 0.1 mrad.
        xx = _rounded(xx / 4 + lean_x * lean_x + arm_y * arm_y * turn + floor, 1e8)
        xy = _rounded(xy / 4 + lean_x * lean_y - arm_x * arm_y * turn, 1e8)
        yy = _rounded(yy / 4 + lean_y * lean_y + arm_x * arm_x * turn + floor, 1e8)
        cdef double xt = _rounded(-arm_y * turn, 1e8) + 0.0, yt = _rounded(arm_x * turn, 1e8) + 0.0
        return (
            _rounded((front.x + rear.x) / 2 + arm_x, 1e4),
            _rounded((front.y + rear.y) / 2 + arm_y, 1e4),
            _rounded(atan2(sin(yaw), cos(yaw)), 1e4),
            (xx, xy, xt, xy, yy, yt, xt, yt, _rounded(turn, 1e8)),
            front.blob,
            rear.blob,
        )
