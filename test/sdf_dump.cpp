// Prints how sdformat reads a model: each link's inertial frame and each joint's axis, in the
// world's frame, and the world's gravity.
#include <iostream>
#include <sdf/sdf.hh>

using Pose = ignition::math::Pose3d;

static void dump(const sdf::Model &model, const std::string &scope, const Pose &base) {
  Pose pose;
  for (uint64_t i = 0; i < model.LinkCount(); ++i) {
    const sdf::Link &link = *model.LinkByIndex(i);
    link.SemanticPose().Resolve(pose);
    auto inertial = link.Inertial();
    inertial.SetPose(base * pose * inertial.Pose());
    std::cout << "link " << scope << link.Name() << " " << inertial.MassMatrix().Mass() << " "
              << inertial.Pose().Pos() << " " << inertial.Moi() << "\n";
  }
  for (uint64_t i = 0; i < model.JointCount(); ++i) {
    const sdf::Joint &joint = *model.JointByIndex(i);
    if (joint.Type() == sdf::JointType::FIXED) continue;
    ignition::math::Vector3d axis;
    joint.SemanticPose().Resolve(pose, "__model__");
    joint.Axis()->ResolveXyz(axis, "__model__");
    std::cout << "joint " << scope << joint.Name() << " " << (base * pose).Pos() << " "
              << base.Rot() * axis << " " << joint.Axis()->Damping() << "\n";
  }
  for (uint64_t i = 0; i < model.ModelCount(); ++i) {
    const sdf::Model &inner = *model.ModelByIndex(i);
    inner.SemanticPose().Resolve(pose);
    dump(inner, scope + inner.Name() + "::", base * pose);
  }
}

int main(int, char **arguments) {
  sdf::Root root;
  const sdf::Errors errors = root.Load(arguments[1]);
  for (const auto &error : errors) std::cerr << error << "\n";
  std::cout.precision(12);
  if (!errors.empty()) return 1;
  const sdf::World *world = root.WorldByIndex(0);
  const sdf::Model &model = world ? *world->ModelByIndex(0) : *root.Model();
  Pose pose;
  model.SemanticPose().Resolve(pose);
  dump(model, "", pose);
  if (world) std::cout << "world gravity " << world->Gravity() << "\n";
  return 0;
}
