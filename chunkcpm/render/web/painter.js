// Unpacks the page's triangles and images, and draws them with WebGL 2.

const VERTEX_SHADER = `#version 300 es
uniform mat3 axes;
uniform vec3 centre, stretch;
layout(location = 0) in vec3 position;
layout(location = 1) in vec3 normal;
layout(location = 2) in vec2 uv;
layout(location = 3) in ivec2 lattice;
out vec3 facing;
out vec2 place;
flat out ivec2 samples;
void main() {
  gl_Position = vec4(((position - centre) * axes) * stretch, 1.0);
  facing = normal * axes;
  samples = lattice;
  place = lattice.y == 0 ? uv : vec2(gl_VertexID % 3 == 1, gl_VertexID % 3 == 2);
}`;

// A triangle without a texture has a lattice of samples: the number of its first, and the parts of a side.
const FRAGMENT_SHADER = `#version 300 es
precision highp float;
precision highp int;
uniform sampler2D image;
uniform vec4 lamp;
in vec3 facing;
in vec2 place;
flat in ivec2 samples;
out vec4 colour;
vec3 sampleAt(ivec2 at) {
  int number = samples.x + at.x * (samples.y + 1) - at.x * (at.x - 1) / 2 + min(at.y, samples.y - at.x);
  int width = textureSize(image, 0).x;
  return texelFetch(image, ivec2(number % width, number / width), 0).rgb;
}
vec3 interpolated() {
  vec2 inside = max(place, 0.0);
  vec2 point = 0.9999 * float(samples.y) * inside / max(inside.x + inside.y, 1.0), part = fract(point);
  ivec2 cell = ivec2(point);
  vec3 first = sampleAt(cell + ivec2(1, 0)), second = sampleAt(cell + ivec2(0, 1));
  float over = part.x + part.y - 1.0;
  if (over <= 0.0) return part.x * first + part.y * second - over * sampleAt(cell);
  return (1.0 - part.y) * first + (1.0 - part.x) * second + over * sampleAt(cell + 1);
}
void main() {
  vec3 paint = texture(image, place).rgb;
  if (samples.y > 0) paint = interpolated();
  float lit = (facing.z < 0.0 ? -1.0 : 1.0) * dot(facing, lamp.xyz) / max(length(facing), 1e-6);
  colour = vec4(paint * mix(lamp.w, 1.0, clamp(lit, 0.0, 1.0)), 1.0);
}`;

function blob(number) {
  const text = atob(document.getElementById(`blob${number}`).textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Blob([bytes]);
}

async function array(number, Type) {
  const stream = blob(number).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Type(await new Response(stream).arrayBuffer());
}

// Gives each of `count` corners the row of `width` numbers that `rowOf` names.
function atCorners(rows, width, count, rowOf) {
  const result = new rows.constructor(count * width);
  for (let corner = 0; corner < count; corner++) {
    for (let i = 0; i < width; i++) result[corner * width + i] = rows[rowOf(corner) * width + i];
  }
  return result;
}

class Painter {
  constructor(canvas) {
    const gl = (this.gl = canvas.getContext("webgl2", { antialias: false, preserveDrawingBuffer: true }));
    if (!gl) throw new Error("this browser has WebGL 2 turned off. Turn it on, or ask chunkcpm for a .png");
    this.program = gl.createProgram();
    for (const [kind, source] of [[gl.VERTEX_SHADER, VERTEX_SHADER], [gl.FRAGMENT_SHADER, FRAGMENT_SHADER]]) {
      const shader = gl.createShader(kind);
      gl.shaderSource(shader, source);
      gl.compileShader(shader);
      gl.attachShader(this.program, shader);
    }
    gl.linkProgram(this.program);
    if (!gl.getProgramParameter(this.program, gl.LINK_STATUS)) throw new Error(gl.getProgramInfoLog(this.program));
    gl.useProgram(this.program);
    gl.enable(gl.DEPTH_TEST);
    gl.enable(gl.SCISSOR_TEST);
    gl.vertexAttribI4i(3, 0, 0, 0, 0);
    this.made = new Map();
    this.sides = [];
    this.radius = 0;
  }

  async load(sides) {
    for (const side of sides) {
      const parts = [];
      for (const part of side.parts) {
        const shape = [part.vertices, part.faces, part.uv, part.lattice].join();
        const triangles = await this.once(shape, () => this.triangles(part));
        const texture = await this.once(part.image, () => this.texture(part));
        parts.push({ ...triangles, texture, wraps: part.wraps ?? [1, 1] });
      }
      this.sides.push(parts);
    }
  }

  once(key, make) {
    if (!this.made.has(key)) this.made.set(key, make());
    return this.made.get(key);
  }

  async triangles(part) {
    const gl = this.gl, faces = await array(part.faces, Uint32Array), count = faces.length;
    const vertices = await this.once(part.vertices, () => array(part.vertices, Float32Array));
    const corners = atCorners(vertices, 3, count, (corner) => faces[corner]);
    const normals = await array(part.normals, Int8Array);
    const placing = await (part.wraps ? array(part.uv, Float32Array) : array(part.lattice, Int32Array));
    this.radius = corners.reduce((most, x) => Math.max(most, Math.sqrt(3) * Math.abs(x)), this.radius);
    const bound = gl.createVertexArray();
    const upload = (location, numbers) => {
      gl.bindBuffer(gl.ARRAY_BUFFER, gl.createBuffer());
      gl.bufferData(gl.ARRAY_BUFFER, numbers, gl.STATIC_DRAW);
      gl.enableVertexAttribArray(location);
      return location;
    };
    gl.bindVertexArray(bound);
    gl.vertexAttribPointer(upload(0, corners), 3, gl.FLOAT, false, 0, 0);
    gl.vertexAttribPointer(upload(1, normals), 3, gl.BYTE, true, 0, 0);
    if (part.wraps) {
      gl.vertexAttribPointer(upload(2, placing), 2, gl.FLOAT, false, 0, 0);
    } else {
      const lattice = atCorners(placing, 2, count, (corner) => Math.floor(corner / 3));
      gl.vertexAttribIPointer(upload(3, lattice), 2, gl.INT, 0, 0);
    }
    return { bound, corners };
  }

  async texture(part) {
    const gl = this.gl, options = { colorSpaceConversion: "none" };
    let image = await createImageBitmap(blob(part.image), options);
    const share = gl.getParameter(gl.MAX_TEXTURE_SIZE) / Math.max(image.width, image.height);
    if (share < 1) {
      if (!part.wraps) throw new Error("it has more colours than this computer's graphics can hold");
      const [resizeWidth, resizeHeight] = [image.width, image.height].map((n) => Math.max(Math.floor(n * share), 1));
      image = await createImageBitmap(image, { resizeWidth, resizeHeight, resizeQuality: "high" });
    }
    const texture = gl.createTexture();
    gl.bindTexture(gl.TEXTURE_2D, texture);
    gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA, gl.RGBA, gl.UNSIGNED_BYTE, image);
    image.close();
    // Coarser levels than this would mix one chart of an atlas with the next.
    gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MAX_LEVEL, part.wraps ? 2 : 0);
    gl.generateMipmap(gl.TEXTURE_2D);
    gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, gl.LINEAR_MIPMAP_LINEAR);
    return texture;
  }

  // `camera.scale` is in halves of the canvas's height. The first side shows left of the share `wipe`.
  draw(camera, { wipe, lamp, hideBacks }) {
    const gl = this.gl, width = gl.drawingBufferWidth, height = gl.drawingBufferHeight;
    const uniform = (name) => gl.getUniformLocation(this.program, name);
    const depth = this.radius + Math.hypot(...camera.centre);
    gl.uniformMatrix3fv(uniform("axes"), false, camera.axes.flat());
    gl.uniform3fv(uniform("centre"), camera.centre);
    gl.uniform3f(uniform("stretch"), (camera.scale * height) / width, camera.scale, -1 / depth);
    gl.uniform4fv(uniform("lamp"), lamp);
    gl[hideBacks ? "enable" : "disable"](gl.CULL_FACE);
    gl.viewport(0, 0, width, height);
    const edges = this.sides.length > 1 ? [0, Math.round(wipe * width), width] : [0, width];
    const wrapping = [gl.REPEAT, gl.CLAMP_TO_EDGE, gl.MIRRORED_REPEAT];
    this.sides.forEach((parts, side) => {
      gl.scissor(edges[side], 0, edges[side + 1] - edges[side], height);
      gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
      for (const part of parts) {
        gl.bindVertexArray(part.bound);
        gl.bindTexture(gl.TEXTURE_2D, part.texture);
        gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_WRAP_S, wrapping[part.wraps[0]]);
        gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_WRAP_T, wrapping[part.wraps[1]]);
        gl.drawArrays(gl.TRIANGLES, 0, part.corners.length / 3);
      }
    });
  }

  // How far the surface in the middle of the view lies in front of the camera's centre, or 0 if none is there.
  nearnessInMiddle({ axes, centre }, hideBacks) {
    const offsets = axes.map((axis) => axis[0] * centre[0] + axis[1] * centre[1] + axis[2] * centre[2]);
    let nearest = -Infinity;
    for (const { corners: p } of this.sides.at(-1)) {
      const along = (n, i) => axes[n][0] * p[i] + axes[n][1] * p[i + 1] + axes[n][2] * p[i + 2] - offsets[n];
      const opposite = (i, j) => along(0, i) * along(1, j) - along(1, i) * along(0, j);
      for (let i = 0; i < p.length; i += 9) {
        const a = opposite(i + 3, i + 6), b = opposite(i + 6, i), c = opposite(i, i + 3);
        if ((a > 0 && b > 0 && c > 0) || (!hideBacks && a < 0 && b < 0 && c < 0)) {
          nearest = Math.max(nearest, (a * along(2, i) + b * along(2, i + 3) + c * along(2, i + 6)) / (a + b + c));
        }
      }
    }
    return nearest > -Infinity ? nearest : 0;
  }
}
