"""How far steps may go without event location, and still miss no pulse in time.

One switch inside a step shows at the step's end. It takes two to hide a pulse, and both must feed
the same rate. So switches on time that meet anywhere on the tape form a cluster, and the bound
lies between the first two crossings of any cluster. Only kinks are passed, never a jump.
"""

cimport cython
from libc.math cimport INFINITY, copysign, fabs
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from ..step.switching cimport on_state
from ..step.step cimport NO_SWITCH, Location, Step
from .location cimport first_crossings
from ..memory cimport reserve, zeroed
from ..tape cimport operations as ops
from ..tape.graph cimport ON_STATE, ZERO, Graph, Node

cdef double STEPS_AHEAD = 32  # a look costs as much as a few steps
cdef int MAX_LOOKS = 10       # back from ever nearer bounds
cdef double SAME = 0.01       # of the stretch: how well two rough series agree on a crossing


@cython.final
cdef class LookAhead(Part):
    def __cinit__(self, Step step not None, Indicators indicators not None):
        self.step, self.indicators = step, indicators
        self.line = <double*>zeroed(2 * <Py_ssize_t>step.size, sizeof(double))

    def __dealloc__(self):
        free(self.line)
        free(self.clusters)

    cdef double distance(self, double length) except -1 nogil:
        """From the start of a step of about this length, which the tape's series must be at."""
        cdef double t = self.step.start.t, sign = copysign(1, self.step.t_bound - t)
        if self.program is not self.step.program:
            with gil:
                self.find_clusters()
        if self.jumps_on_state or self.program.plan.on_state_alone:
            return 0 if self.jumps_on_state else INFINITY
        if not sign * self.origin <= sign * t < sign * self.end - 0.01 * length:
            self.step.set_unit(min(STEPS_AHEAD * length,
                                   max(4 * length, 1.5 * fabs(self.end - self.origin))))
            self.origin, self.end = t, t + self.look_ahead() * self.step.h
        # A sliver before a switch that must be visited is left to the step that visits it.
        return fabs(self.end - t) if fabs(self.end - t) > 0.01 * length else 0

    cdef double look_ahead(self) except -1 nogil:
        """The share of step.h that is clear."""
        cdef double[2] roots
        cdef double share, clear
        cdef Cluster* cluster
        cdef int i, k
        memcpy(self.line, self.step.start.y, self.step.size * sizeof(double))
        self.step.use_polynomial(self.line, 1)
        self.program.follow(self.step.h, self.line, 1)
        self.step.work += self.program.cost
        cdef Location location = self.step.location
        self.step.location = NO_SWITCH
        share = self.indicators.limit(1)
        self.step.location = location
        for i in range(self.program.graph.size):
            self.clusters[i].first = self.clusters[i].second = INFINITY
        for i in range(self.program.plan.n_switches):
            if on_state(self.program, i):
                continue
            share = first_crossings(self.program, i, share, roots)
            cluster = self.cluster(self.program.plan.indicators[i].node)
            if roots[0] < cluster.first:
                cluster.first_switch = i
            for k in range(2):
                cluster.second = min(cluster.second, max(cluster.first, roots[k]))
                cluster.first = min(cluster.first, roots[k])
            share = min(share, 0.999 * cluster.first if cluster.opaque
                        else 0.5 * (cluster.first + cluster.second))
        if not self.any_nested:
            return share
        for k in range(MAX_LOOKS):
            clear = self.look_back(share)
            if clear == share:
                break
            share = clear * (k < MAX_LOOKS - 1)
        self.program.evaluate(self.step.start.t, self.line, self.probe().f, False)
        self.program.keep_values()
        return share

    cdef double look_back(self, double share) except -1 nogil:
        """The same share if each nested cluster shows the same crossing from there; else less."""
        cdef double[2] roots
        cdef double covered = 1, clear = share
        cdef Cluster* cluster
        cdef int i
        self.program.evaluate(self.step.start.t + share * self.step.h, self.line,
                              self.probe().f, False)
        self.program.keep_values()
        self.program.follow(-share * self.step.h, self.line, 1)
        self.step.work += self.program.cost
        for i in range(self.program.graph.size):
            self.clusters[i].last = -INFINITY
        for i in range(self.program.plan.n_switches):
            cluster = self.cluster(self.program.plan.indicators[i].node)
            if cluster.nested and not on_state(self.program, i):
                covered = first_crossings(self.program, i, covered, roots)
                if share * (1 - roots[0]) > cluster.last:
                    cluster.last, cluster.last_switch = share * (1 - roots[0]), i
        for i in range(self.program.plan.n_switches):
            cluster = self.cluster(self.program.plan.indicators[i].node)
            if cluster.last > cluster.first + (cluster.last_switch == cluster.first_switch) * (
                    SAME * share):
                clear = min(clear, 0.5 * (cluster.first + cluster.last))
        return min(clear, share if covered == 1 else 0.8 * covered * share)

    cdef int find_clusters(self) except -1:
        cdef Graph graph = self.step.program.graph
        cdef Node node
        cdef int i, k, first, count
        reserve(&self.clusters, &self.room, graph.size, sizeof(Cluster))
        memset(self.clusters, 0, graph.size * sizeof(Cluster))
        self.program, self.origin, self.end = self.step.program, 0, 0
        self.any_nested = self.jumps_on_state = False
        for i in range(self.program.plan.n_switches):
            if not on_state(self.program, i):
                k = self.program.plan.indicators[i].node
                self.clusters[k].parent = k
        for i in range(graph.size):
            node = graph.nodes[i]
            if not self.program.plan.used[i] and node.op != ops.RESULT:
                continue
            if node.op == ops.SUM or node.op == ops.BLOCK:
                first, count = node.a, node.b
                if node.op == ops.BLOCK:
                    first, count = graph.blocks[node.a].first_input, graph.blocks[node.a].n_inputs
                for k in range(first, first + count):
                    self.join(i, graph.terms[k].index)
            elif node.op == ops.RESULT:
                self.join(i, i - 1)
            elif node.op > ops.INPUT:
                self.join(i, node.a)
                if node.op != ops.LOOKUP and node.op != ops.SEARCH:
                    self.join(i, node.b)
                    self.join(i, node.c)
        # An indicator that depends on a switch has another series once that is crossed.
        for i in range(self.program.plan.n_indicators):
            k = self.program.plan.indicators[i].node
            first = self.program.plan.sources[self.program.plan.indicators[i].slot]
            if self.clusters[first].parent and not graph.nodes[first].flags & ON_STATE:
                self.cluster(k).nested = self.any_nested = True
                self.cluster(k).opaque |= i >= self.program.plan.n_switches
        for i in range(graph.n_states):
            self.note_use(ZERO, graph.outputs[i])
        for i in range(graph.n_trace_guards):
            self.cluster(graph.trace_guards[i].index).opaque = True
        return 0

    cdef void join(self, int node, int operand) noexcept:
        cdef Cluster* own = self.cluster(node)
        cdef Cluster* other = self.cluster(operand)
        self.note_use(node, operand)
        if other.parent:
            own.parent = <int>(other - self.clusters)
            other.opaque |= own.opaque

    cdef void note_use(self, int node, int operand) noexcept:
        if makes_jump(self.program, node, operand):
            self.jumps_on_state |= self.program.graph.nodes[operand].flags & ON_STATE != 0
            self.cluster(operand).opaque = True

    cdef Cluster* cluster(self, int node) noexcept nogil:
        cdef int parent = self.clusters[node].parent
        while parent and parent != node:
            self.clusters[node].parent = self.clusters[parent].parent
            node = self.clusters[node].parent
            parent = self.clusters[node].parent
        return &self.clusters[node]


cdef bint makes_jump(Program program, int index, int operand) noexcept:
    """Whether a node uses a switch in another way than max(x, 0), abs(x) or x * (x > 0) do."""
    cdef Node node = program.graph.nodes[index], switch = program.graph.nodes[operand]
    cdef double change, x = fabs(program.values[switch.a])
    if not (ops.is_switch(switch.op) and switch.flags):
        return False
    if switch.op == ops.FLOOR or switch.op == ops.SEARCH:
        return True
    if node.op == ops.SELECT and node.c == operand:
        change = fabs(program.values[node.a] - program.values[node.b])
    elif node.op == ops.MULTIPLY:
        change = fabs(program.values[node.b if node.a == operand else node.a])
    else:
        return True
    return change != x and change != 2 * x
